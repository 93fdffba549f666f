"""What the drivers' probes share."""

from collections.abc import Callable, Collection, Iterator

from drivers.errors import InstrumentError
from drivers.roles import Finding, Identity

UNCONFIRMED = "This firmware differs from what the driver assumes. Send us the transcript."


def finding(name: str, ok: bool, detail: str, advice: str) -> Finding:
    return Finding(name, ok, detail, "" if ok else advice)


def advice_on(error: InstrumentError, otherwise: str) -> str:
    """A timeout says which limit to raise, and then other advice would mislead."""
    if isinstance(error.__cause__, TimeoutError):
        return "Check that it is on and connected. If it is, raise that limit in the rig file."
    return otherwise


def attempt(
    name: str, action: Callable[[], object], detail: str, advice: str = UNCONFIRMED
) -> Finding:
    """Say whether the instrument goes through with `action`."""
    try:
        action()
    except InstrumentError as error:
        return Finding(name, False, str(error), advice_on(error, advice))
    return Finding(name, True, detail)


def run(
    identify: Callable[[], Identity],
    models: Collection[str],
    checks: Callable[[Identity], Iterator[Finding]],
) -> list[Finding]:
    """Check the link and the model, then the rest. An instrument's failure is a finding too."""
    findings = []
    try:
        identity = identify()
        findings.append(Finding("link", True, f"{identity.maker}, firmware {identity.firmware}"))
        advice = f"This driver needs {' or '.join(models)}. Check the address in the rig file."
        detail = f"{identity.model}, serial {identity.serial}"
        findings.append(finding("model", identity.model in models, detail, advice))
        if identity.model in models:
            for result in checks(identity):
                findings.append(result)  # one at a time, to keep those before a failure
    except InstrumentError as error:
        advice = "Check the instrument's power, its LAN, USB or GPIB cable, and its address."
        findings.append(Finding("link", False, str(error), advice))
    return findings
