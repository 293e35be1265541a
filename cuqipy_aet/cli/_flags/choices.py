"""The words and limits that flags take. tests/cli/test_start.py ties them to the library's."""

METHODS = ("laplace", "mcmc", "pcn", "analytic")
PRIORS = ("auto", "edges", "levels", "smooth")
COUPLINGS = ("auto", "uniform", "free")
MAX_ROWS = 5_000_000

HARMONICS, LINEAR, AUTO, CENTER = "harmonics", "linear", "auto", "center"
PATTERNS = ("opposite", "adjacent", "trigonometric")  # functions of `boundary`

RINGS = 50
DIVISIONS = {"ball": 16, "box": 16, "cylinder": 8}  # of the built-in solids: about 20,000 cells

TISSUES = ("chest", "head", "anatomy")  # these phantoms have conductivities of their own
SOLIDS = ("solid", "linked-rings")  # and so have these
LEVELS = [4.0, 8.0]  # of the others
