"""One adviser for each choice. To add one, write its class in a new file, and list it here."""

from ..adviser import Adviser
from .centres import Centres
from .coarsest import Coarsest
from .dates import Dates
from .differences import Differences
from .failures import Failures
from .grid import Grid
from .levels import Levels
from .network import Network
from .scheme import Scheme
from .tilt import Tilt
from .unseen import Unseen

# In the order in which they are asked. Those that end the list check an answer that the others have accepted.
ADVISERS: list[Adviser] = [
    Dates(), Network(), Scheme(), Grid(), Coarsest(), Differences(), Tilt(), Centres(), Unseen(),
    Levels(), Failures(),
]  # fmt: skip
