"""Steps that change the rows before the coefficients are fitted. Any number of them can chain."""

from pumastat.steps.absorb import Absorb
from pumastat.steps.calibrate import Calibrate
from pumastat.steps.collapse import Collapse
from pumastat.steps.impute import Impute
from pumastat.steps.instrument import Instrument
from pumastat.steps.poisson_effects import PoissonEffects
from pumastat.steps.set_aside import SetAside
from pumastat.steps.step import Step

# In the order in which they run. Any that changes the design goes before one with an influence.
STEPS: list[type[Step]] = [
    Collapse,
    SetAside,
    Absorb,
    PoissonEffects,
    Impute,
    Instrument,
    Calibrate,
]
