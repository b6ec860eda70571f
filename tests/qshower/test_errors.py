"""Messages speak the caller's language."""

import pickle
import warnings
from pathlib import Path

import pytest

import hepmc_io
import qshower
from qshower.cli.exits import guarded
from qshower.errors import warn


@pytest.mark.parametrize(
    ("written", "in_python", "in_another_command"),
    [
        ("a is there; use --force", "a is there; use force=True", "a is there; use --force"),
        ("a is there; use force=True.", "a is there; use force=True.", "a is there; use --force."),
        ("no; use --engine exact, or", 'no; use engine="exact", or', "no; use Shower:engine = exact, or"),
        ("give --seed, or", "give seed=, or", "give Random:seed, or"),
        ("no; it goes after -i; or not", "no; it goes in input=; or not", "no; or not"),
        ("no; try -s Id:f1=CODE Shower:model=dark.", 'no; try id_f1=CODE, shower_model="dark".', "no"),
        ("no; use -j 2 (-n 1e5)", "no; use workers=2 (events=1e5)", "no"),
        ("-i is ignored", "input= is ignored", "`qshower run -i` is ignored"),
    ],
)
def test_flags_are_translated(capsys, written, in_python, in_another_command):
    error = pickle.loads(pickle.dumps(qshower.UsageError(written)))

    def fail():
        raise error

    assert guarded("other", fail) == 2
    assert capsys.readouterr().err == f"other: error: {in_another_command}\n"
    assert str(error) == str(qshower.RunError(written)) == in_python


@pytest.mark.parametrize("text", ["not 'a -i --force'", "my--force/-o/a-i.root -o.root -input", "see `qshower run -i`"])
def test_the_user_s_own_words_are_not(text):
    assert str(qshower.UsageError(text)) == text


def test_each_caller_is_told_its_own_way_to_replace_a_file(command):
    Path("a.root").touch()
    with pytest.raises(hepmc_io.FileError, match="use force=True to replace"):
        qshower.Generator().write("a.root")
    assert "use --force to replace" in command.refusal("run -o a.root")


def test_a_command_names_no_flag_that_it_lacks(command):
    Path("hard.lhe").write_text("<LesHouchesEvents>")
    assert "after -i" in command.refusal("run hard.lhe")
    assert " -i" not in command.refusal("circuit hard.lhe")
    assert "--engine exact" in command.refusal("run -s Shower:steps=500")
    assert "--engine" not in command.refusal("circuit -s Shower:steps=5000")


def test_a_warning_comes_from_the_caller_s_line():
    with pytest.warns(qshower.QShowerWarning, match='engine="ibm"') as caught:
        warn("it needs --engine ibm")
    assert caught[0].filename == __file__


def test_a_command_prints_each_warning_once_on_one_line(capsys):
    def act():
        for text in "a\nb", "use force=True", "a\nb":
            warnings.warn(text, qshower.QShowerWarning, stacklevel=1)
        warnings.warn("a library's", FutureWarning, stacklevel=1)
        return 0

    with pytest.warns(FutureWarning):
        assert guarded("qshower", act) == 0
    assert capsys.readouterr().err == "qshower: warning: a b\nqshower: warning: use --force\n"
