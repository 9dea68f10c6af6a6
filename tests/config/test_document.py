import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ica
from ica.assessment.kinds import parse_settings
from ica.config.document import dotted, parse_assignments, parse_document, split_key, to_toml, with_changes
from tests.support import stocks


def test_assignments():
    given = ["a.b=0.7", "c={ normal = [1, 2] }", "d=zero", 'fleets."L=1.x".ages=[1,2]', "e=true"]
    assert parse_assignments(given) == {
        "a.b": 0.7,
        "c": {"normal": [1, 2]},
        "d": "zero",
        'fleets."L=1.x".ages': [1, 2],
        "e": True,
    }
    with pytest.raises(ica.InputError, match="expected KEY=VALUE"):
        parse_assignments(["steepness"])


@given(st.lists(st.text(min_size=1).map(str.strip).filter(bool), min_size=1, max_size=3))
def test_dotted_keys_hold_any_name(parts):
    assert split_key(dotted(*parts)) == parts


def test_settings_survive_a_round_trip(model):
    changed = model.with_settings({"recruitment.steepness": ica.Beta(2, 3, bounds=(0.3, 0.9))})._assessment.settings
    assert parse_settings(parse_document(to_toml(changed.to_document()), "text"), "text") == changed


def keys_of(document, *parents):
    for key, value in document.items():
        yield dotted(*parents, key)
        if isinstance(value, dict):
            yield from keys_of(value, *parents, key)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 2100) | st.floats() | st.sampled_from(["", "flat", "logflat", "Line"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["normal", "uniform", "beta", "bounds", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(key=st.sampled_from(list(keys_of(parse_settings(stocks.SETTINGS, "").to_document()))), value=VALUES)
def test_any_value_is_accepted_or_clearly_refused(key, value):
    with contextlib.suppress(ica.InputError):
        assert parse_settings(with_changes(stocks.SETTINGS, {key: value}), "model.toml").kind == "catch_at_age"


@pytest.mark.parametrize(
    ("text", "message"),
    [("a = ", "not valid TOML"), ("a = " + "[" * 2000 + "]" * 2000, "nested"), ("#" * 1_000_001, "the limit is 1 MB")],
    ids=["syntax", "depth", "size"],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(ica.InputError, match=f"model.toml: .*{message}"):
        ica.load(tmp_path / "model.toml")
