"""A file for each Qiskit provider whose client needs more than `QiskitTransport` does.

To add one, subclass `QiskitTransport` here, override what differs, and list it in `_BY_PACKAGE`. Import the
vendor's package only inside functions, since it is not one of our dependencies.
"""

from collections.abc import Mapping
from typing import Any

from zne_exp.backends.outside.qiskit_transport import QiskitTransport, backend_behind
from zne_exp.backends.outside.vendors.aqt import AQTTransport
from zne_exp.backends.outside.vendors.azure import AzureTransport
from zne_exp.backends.outside.vendors.braket import BraketTransport
from zne_exp.backends.outside.vendors.ionq import IonQTransport
from zne_exp.backends.outside.vendors.pytket import TketTransport

_BY_PACKAGE: dict[str, type[QiskitTransport]] = {
    "azure": AzureTransport,
    "pytket": TketTransport,
    "qiskit_aqt_provider": AQTTransport,
    "qiskit_braket_provider": BraketTransport,
    "qiskit_ionq": IonQTransport,
}


def transport_for(source: Any, options: Mapping[str, Any]) -> QiskitTransport:
    """Choose by the package that a backend's class comes from."""
    packages = (kind.__module__.partition(".")[0] for kind in type(backend_behind(source)).__mro__)
    return next((_BY_PACKAGE[name] for name in packages if name in _BY_PACKAGE), QiskitTransport)(
        source, options
    )
