"""`load`, `load_policy` and `save`: the choice of a format for each file."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from markovia.errors import MarkoviaError
from markovia.formats.cassandra.reader import read_model
from markovia.formats.intake import PathLike, Source, as_path
from markovia.formats.output import check_writable, write_atomically
from markovia.models.model import Model
from markovia.policies.policy import Policy

ZIP_MARK = b"PK\x03\x04"

MODEL_WRITERS = {".pomdp": "cassandra.writer.write_model", ".mdp": "cassandra.writer.write_model"}
POLICY_WRITERS = {".npz": "npz.write_policy"}


def load(path: PathLike, *, discount: float | None = None, horizon: int | None = None) -> Any:
    """Read a model. The format is recognised by content, and the file may be compressed with gzip.

    Parameters
    ----------
    path
        A file in Cassandra's format (.pomdp or .mdp).
    discount, horizon
        These take the place of the file's own. A file without a discount needs one of them.

    Returns
    -------
    MDP or POMDP
    """
    source = Source.open(path)
    if source.content.startswith(ZIP_MARK):
        raise source.error("this is an archive, perhaps a saved policy, and not a model.")
    settings = {
        name: value for name, value in (("discount", discount), ("horizon", horizon)) if value is not None
    }
    return read_model(source, settings)


def load_policy(path: PathLike) -> Policy:
    """Read a policy that `save` wrote. No code in the file is ever run."""
    from markovia.formats.npz import read_policy

    source = Source.open(path)
    if not source.content.startswith(ZIP_MARK):
        raise source.error("this is not a Markovia policy (.npz).")
    return read_policy(source)


def save(item: Model | Policy, path: PathLike, /) -> None:
    """Write a model (.pomdp, .mdp) or a policy (.npz). Add .gz to compress it.

    The extension picks the format. If writing fails, any old file of that name is left whole.
    """
    if not isinstance(item, Model | Policy):
        hint = " Pass solution.policy." if hasattr(item, "policy") else ""
        raise MarkoviaError(f"save() takes a model or a policy, not {type(item).__name__}.{hint}")
    target = as_path(path)
    write = writer_for(target, "model" if isinstance(item, Model) else "policy")
    write_atomically(target, lambda stream: write(item, stream))


def load_both(model_path: PathLike, policy_path: PathLike) -> tuple[Model, Policy]:
    """Read a policy, and its model with the criterion, discount and horizon that it was solved for."""
    policy = load_policy(policy_path)
    origin = policy._origin
    model: Model = load(model_path, discount=origin.discount)
    if (model.horizon, model.criterion) != (origin.horizon, origin.criterion):
        model = model.replace(horizon=origin.horizon, criterion=origin.criterion, discount=origin.discount)
    return model, policy


def check_target(path: Path, noun: str, model: Model) -> None:
    """Refuse an output file that `save` would refuse, before any work is spent on its content."""
    writer_for(path, noun)
    check_writable(path)


def writer_for(path: Path, noun: str) -> Callable[[Any, IO[bytes]], None]:
    """Return the function that writes a "model" or a "policy" in the format of a file's extension."""
    writers = MODEL_WRITERS if noun == "model" else POLICY_WRITERS
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    if extension not in writers:
        raise MarkoviaError(f"{path}: the name of a {noun} file must end in {' or '.join(writers)}.")
    module, _, function = writers[extension].rpartition(".")
    write: Callable[[Any, IO[bytes]], None] = getattr(import_module(f"markovia.formats.{module}"), function)
    return write
