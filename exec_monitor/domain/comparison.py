"""A comparison of one field of a message, as outcome rules and sensors write it in YAML."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from exec_monitor.domain.yaml_file import Section

OneOrMany = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Comparison(Section):
    """Tests one value. It holds if all the tests that it was given pass."""

    one_of: Annotated[list[Any], OneOrMany] | None = Field(None, alias="is")
    none_of: Annotated[list[Any], OneOrMany] = Field(default_factory=list, alias="not")
    above: float | None = None
    below: float | None = None
    contains: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_value_means_is(cls, value: Any) -> Any:
        if value is None or value == {}:
            raise ValueError("give a value, or one of 'is', 'not', 'above', 'below', 'contains'")
        return value if isinstance(value, dict) else {"is": value}

    def holds(self, value: Any) -> bool:
        """Returns whether the value passes every test. A missing field (None) passes none."""
        is_number = isinstance(value, int | float)
        return (
            value is not None
            and (self.one_of is None or value in self.one_of)
            and value not in self.none_of
            and (self.above is None or (is_number and value > self.above))
            and (self.below is None or (is_number and value < self.below))
            and (self.contains is None or self.contains in str(value))
        )
