"""What a model file may ask for. All are far above real use; docs/model-files.md lists them."""

FILE_BYTES = 2**20
MATRIX_FILE_BYTES = 2**31  # after decompression
NESTING = 40  # of TOML's brackets and dotted keys, and of an expression's brackets
DEFINITION_NESTING = 100  # of an operator or drive, counting the definitions that it uses
SITES = 1000
SITE_LEVELS = 10_000
DIMENSION = 2**20
BASIS_ENTRIES = 10**8  # states times sites
LIST_LENGTH = 100_000
HARMONIC = 10**6
STEPS = 10**6  # of evaluating all the expressions of a file
DRIVE_OPERATIONS = 10_000  # in one function of t
MATRIX_WORK = 5 * 10**8  # entries touched in building all the operators of a file
