"""Models of EIDORS, and images in two frames, on the command line."""

import numpy as np
import SimpleITK as itk
from numpy.testing import assert_allclose
from scipy.io import savemat

import cuqipy_aet as aet


def test_one_of_several_models_gives_the_mesh_its_labels_and_its_electrodes(run, given):
    models = {}
    for name, mesh in {"fine": aet.mesh.unit_disc(6), "coarse": aet.mesh.unit_disc(4)}.items():
        rows = [(each[:3] + 1, 0.02) for each in mesh.boundary_loops[0].reshape(4, -1)]
        electrode = np.array(rows, [("nodes", object), ("z_contact", object)])
        elems = np.column_stack([mesh.cells + 1, 1 + (mesh.centroids[:, 0] > 0)])
        models[name] = {"nodes": mesh.vertices, "elems": elems, "electrode": electrode}
    savemat("a.mat", models)
    np.savez("values.npz", label=[1, 2], conductivity=[1, 3])
    line = (
        "simulate --conductivity a.mat --values values.npz --electrodes a.mat --currents opposite"
    )
    assert "--variable 'coarse'" in run(f"{line} --out a").err
    for refine in (0, 1):
        made = run(f"{line} --variable coarse --refine {refine} --out a --overwrite")
        assert (made.status, made.err) == (0, "")
        call = given(made.next_arguments)
        assert call.mesh.num_cells == 96 * 4**refine and not call.warnings
        assert_allclose(call.inputs.electrodes.contact_impedance, [0.02] * 4)


def test_data_are_turned_into_the_frame_of_the_mask(given):
    x, y = np.meshgrid(*[0.1 * np.arange(-12, 13)] * 2)
    for name, values in {"mask.mha": 1, "scan.nii": 3 + x + y}.items():
        image = itk.GetImageFromArray(values * (np.hypot(x, y) < 0.99).astype("f4"))
        image.SetSpacing([0.1, 0.1])
        image.SetOrigin([-1.2, -1.2])
        itk.WriteImage(image, name)
    for flag, sign in (("", 1), ("--frame ras", -1)):
        call = given(f"scan.nii --mesh mask.mha --view 1 {flag}")
        assert_allclose(call.values, 3 + sign * call.points.sum(axis=1), 1e-5)
        assert any("LPS" in each for each in call.warnings) == (not flag)
