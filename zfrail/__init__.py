from .fitting import coxph, coxph_arrays
from .errors import *
