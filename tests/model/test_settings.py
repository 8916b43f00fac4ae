"""What `Settings` refuses, and in what words."""

import pytest

from combsig import InputError, Settings


def test_wrong_settings_are_all_named():
    with pytest.raises(InputError) as caught:
        Settings(driving_side="lft", period=0, opposed_turns="yes", credits=3, defaults={"sped": 3, "cycle": "long"})
    assert len(caught.value.faults) == 6
    assert "Did you mean speed?" in str(caught.value)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"period": 10}, "model.toml: period is 10. Give a number from 60 to 86,400."),
        ({"period": "900"}, "model.toml: period is '900'. Give a number from 60 to 86,400, without quotes."),
        ({"name": 3}, "model.toml: name is 3. Give text, in quotes."),
        ({"perod": 900}, "Settings has no field 'perod'. Did you mean period?"),
    ],
)
def test_the_fix_suits_the_slip(given, text):
    with pytest.raises(InputError) as caught:
        Settings(**given)
    assert str(caught.value) == text
