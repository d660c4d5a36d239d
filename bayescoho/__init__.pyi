# The public interface, which `__init__.py` reads.
from .agencies.analytic.growth import leslie_matrix as leslie_matrix
from .errors import InputError as InputError
from .inference.stored import load_fit as load_fit
from .workflows.assess import assess as assess
from .workflows.backtest import backtest as backtest
from .workflows.calibrate import calibrate as calibrate
from .workflows.compare import compare as compare
from .workflows.criteria import criteria as criteria
from .workflows.figures import by_population as by_population
from .workflows.figures import plot_curves as plot_curves
from .workflows.figures import plot_risk as plot_risk
from .workflows.figures import plot_spawners as plot_spawners
from .workflows.fit import build_model as build_model
from .workflows.fit import fit as fit
from .workflows.project import project as project
from .workflows.project import simulate as simulate
from .workflows.reproduce import reproduce as reproduce
from .workflows.sources import load_study as load_study
from .workflows.sources import read_table as read_table

__version__: str
