"""Names error codes by the constants of their message types."""

from functools import reduce
from numbers import Integral

from exec_monitor.experience.fields import read_field


def constant_name(message: object, path: str) -> str:
    """Returns the name of the constant that a field equals, or an empty string if that is unclear.

    The constants are those of the message that directly holds the field. No type says which field
    a constant is for, so one that begins with a field's name is taken to be for that field.
    """
    *parents, field = path.split(".")
    owner = reduce(lambda part, name: getattr(part, name, None), parents, message)
    code, names = read_field(owner, field), dir(owner)
    if not isinstance(code, Integral):
        return ""
    numbers = (name for name in names if name.islower() and type(getattr(owner, name)) is int)
    others = tuple(f"{name.upper()}_" for name in numbers if name != field)
    equal = [
        name
        for name in names
        # rclpy also lists a field's default as a constant, such as ERROR_CODE__DEFAULT.
        if name.isupper() and not name.startswith("_") and not name.endswith("__DEFAULT")
        if type(value := getattr(owner, name)) is int and value == code
    ]
    own = [name for name in equal if name.startswith(f"{field.upper()}_")]
    found = own or [name for name in equal if not name.startswith(others)]
    return found[0] if len(found) == 1 else ""


def error_label(code: str, name: str) -> str:
    """Returns a code with its name, as in `208, NO_VALID_PATH`. It is empty for no error."""
    return ", ".join(filter(None, ("" if code == "0" else code, name)))
