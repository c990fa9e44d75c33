"""The option `--set`, which changes how recordings are read without a study file."""

import argparse
from typing import TYPE_CHECKING, Any

from eeg_workload.errors import UserError

if TYPE_CHECKING:
    from eeg_workload.settings import Settings


def add_set(sub: argparse.ArgumentParser) -> None:
    text = "change a setting, such as reading.sfreq=256"
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def changed(changes: list[str], **sections: "Settings") -> list[Any]:
    """Build each section of settings, with those of the changes applied that name it."""
    import yaml
    from pydantic import ValidationError

    from eeg_workload.settings import explain

    values = {name: section.dump() for name, section in sections.items()}
    for change in changes:
        name, equals, text = change.partition("=")
        section, _, key = name.strip().partition(".")
        if section not in values or not equals:
            raise UserError(f"--set {change}: write it like reading.sfreq=256, with a key of {' or '.join(values)}.")
        try:
            # As in a study file, values stay text until the setting says what they are.
            values[section][key] = None if text == "null" else yaml.load(text, yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            raise UserError(f"--set {name}: write a list like '[Fp1, Fp2]', and pairs like '{{Ch1: Fp1}}'.") from None
    try:
        return [type(section).model_validate(values[name]) for name, section in sections.items()]
    except ValidationError as error:
        faults = [f"--set {'.'.join(map(str, fault['loc'][:1]))}: {explain(fault)}" for fault in error.errors()]
        raise UserError(*faults) from None
