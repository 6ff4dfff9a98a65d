"""Reaching IBM's service: the saved account, repeating calls that may yet succeed, and hiding secrets."""

import logging
import os
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from qiskit_ibm_runtime.api.session import RetrySession

from zne_exp.backends.jobs.transport import RefusedError
from zne_exp.support.errors import InputError

T = TypeVar("T")

PAUSES = (2.0, 5.0, 15.0, 30.0, 60.0, 120.0)
"""Seconds before each repetition of a call that met a passing fault."""
LONGEST_SILENCE = 60.0
"""Seconds without a byte after which a connection counts as dropped."""


def open_service(account: str | None, instance: str | None) -> Any:
    """Connect with a saved account, or with the variable QISKIT_IBM_TOKEN, which Runtime reads itself."""
    RetrySession.send = _send_with_timeout
    try:
        return QiskitRuntimeService(name=account, instance=instance)
    except AccountNotFoundError:
        which = "No IBM account is saved" + (" under the name in backend.account" if account else "")
        raise InputError(
            f"{which}. Save one with QiskitRuntimeService.save_account(token=..., instance=...), as "
            "docs/guides/ibm-hardware.md shows. backend=fake_kingston needs none."
        ) from None


def _send_with_timeout(session: RetrySession, request: Any, timeout: Any = None, **options: Any) -> Any:
    """Send with a timeout where Runtime sets none, since it would wait for ever on a silent connection."""
    connect, read = timeout if isinstance(timeout, tuple) else (timeout, timeout)
    timeout = (connect or LONGEST_SILENCE, read or LONGEST_SILENCE)
    return super(RetrySession, session).send(request, timeout=timeout, **options)


def patiently(purpose: str, call: Callable[[], T], pauses: Sequence[float] | None = None) -> T:
    """Make a call that is safe to repeat. `purpose` completes the words "Could not"."""
    remaining = iter(PAUSES if pauses is None else pauses)
    while True:
        try:
            return call()
        except InputError:
            raise
        except Exception as error:
            if not is_passing(error) or (pause := next(remaining, None)) is None:
                raise explained(purpose, error) from None
        wait(purpose, pause)


def wait(purpose: str, pause: float) -> None:
    logging.getLogger(__name__).warning("Could not %s. Trying again in %g s.", purpose, pause)
    time.sleep(pause)


def is_passing(error: BaseException | None) -> bool:
    """Tell a dropped connection or a busy server from a refusal. Runtime wraps both, in several layers."""
    while error is not None:
        if (status := getattr(error, "status_code", None)) is not None:
            return status in (-1, 408, 429) or status >= 500
        if isinstance(error, ConnectionError | TimeoutError):
            return True
        if isinstance(error, QiskitBackendNotFoundError):  # The device was found before, so its list failed.
            return True
        if isinstance(error, OSError) and hasattr(error, "response"):  # From the requests library.
            return error.response is None or error.response.status_code >= 500
        error = error.__cause__ or error.__context__
    return False


def explained(purpose: str, error: Exception) -> Exception:
    detail = without_secrets(f"{type(error).__name__}: {getattr(error, 'message', error)}")
    if is_passing(error):
        return ConnectionError(
            f"Could not {purpose}, since IBM's service is out of reach ({detail}). Submitted jobs go on, "
            "and the same command picks them up."
        )
    return RefusedError(f"Could not {purpose}. {detail}")


def without_secrets(text: str) -> str:
    """Strike tokens and passwords from the service's words, which go on to terminals, MLflow and reports."""
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    with suppress(Exception):  # An unreadable file of accounts has given no token to the service either.
        tokens += [account.get("token") for account in QiskitRuntimeService.saved_accounts().values()]
    for token in filter(None, tokens):
        text = text.replace(str(token), "***")
    return re.sub(r"(?i)(bearer |apikey[ =]|://(?=[^\s/@]+@))[^\s@&]+", r"\1***", text)
