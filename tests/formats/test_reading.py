import gzip
import itertools
import json

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.reading import check, read_problem
from tests.extensive import extensive_optimum
from tests.formats.smps.samples import CORE, INDEP, OPTIMUM, SCENARIOS, TIME, with_sections, write
from tests.shared import SHARED, needs_shared


def test_files_in_any_order_alone_or_as_a_folder(tmp_path):
    paths = write(tmp_path)
    (tmp_path / "README").write_text("About this problem")
    (tmp_path / "._news.cor").write_bytes(b"\0\5")
    (tmp_path / "news.smps").write_text("* files\nnews.sto\nnews.cor\nnews.tim\n")
    choices = [choice for count in (1, 2, 3) for choice in itertools.permutations(paths, count)]
    for given in [*choices, [tmp_path], [str(tmp_path / "news.smps")]]:
        assert extensive_optimum(read_problem(*given)) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("names", [("A.COR.GZ", "b.Time", "c.STOCH.gz"), ("model.txt", "periods", "random.dat")])
def test_endings_in_any_case_or_none(tmp_path, names):
    for name, text in zip(names, (CORE, TIME, INDEP), strict=True):
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if "gz" in name.lower() else text.encode())
    for given in ([tmp_path], [tmp_path / names[1]], [tmp_path / name for name in reversed(names)]):
        assert extensive_optimum(read_problem(*given)) == pytest.approx(OPTIMUM)


def test_siblings_are_chosen_by_name_and_never_guessed(tmp_path):
    write(tmp_path, stem="a")
    write(tmp_path, CORE.replace("NEWS", "OTHER"), stem="b")[2].rename(tmp_path / "b-3.sto")
    assert read_problem(tmp_path / "a.tim").name == "NEWS"
    assert read_problem(tmp_path / "b-3.sto").name == read_problem(tmp_path / "b.cor").name == "OTHER"
    with pytest.raises(InputError, match="more than one problem"):
        read_problem(tmp_path)
    (tmp_path / "b-4.sto").write_text(INDEP)
    with pytest.raises(InputError, match=r"several SMPS stoch files .*b-3.sto, b-4.sto"):
        read_problem(tmp_path / "b.cor")
    (tmp_path / "b-3.sto").unlink()
    (tmp_path / "b-4.sto").unlink()
    with pytest.raises(InputError, match="no SMPS stoch file"):
        read_problem(tmp_path / "b.cor")
    with pytest.raises(InputError, match="both SMPS core files"):
        read_problem(tmp_path / "a.cor", tmp_path / "b.cor")


def test_what_is_no_problem(tmp_path):
    with pytest.raises(InputError, match=r"holds no .* problem"):
        read_problem(tmp_path)
    for name, content, message in (("a", "", "empty"), ("b", "1,2", "not a Stoch"), ("c.json", "[1]", "")):
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_problem(tmp_path / name)


@pytest.mark.parametrize("options", [{"sample": 0}, {"sample": 2.5}, {"sample": 10**7}, {"seed": -1}])
def test_impossible_options(tmp_path, options):
    with pytest.raises(InputError, match="whole number"):
        read_problem(*write(tmp_path), **options)


@pytest.mark.parametrize("stoch", [INDEP, SCENARIOS])
def test_sample_changes_only_larger_nodes(tmp_path, stoch):
    paths = write(tmp_path, stoch=stoch)
    whole, sampled = read_problem(*paths, sample=3), read_problem(*paths, sample=2)
    assert whole.notes == () and whole.nodes[1].probabilities.tolist() == [0.25, 0.5, 0.25]
    assert sampled.nodes[1].probabilities.tolist() in ([1.0], [0.5, 0.5])
    assert len(sampled.notes) == 1 and "sampled problem" in sampled.notes[0]


def test_check_describes_what_needs_options(tmp_path):
    paths = write(tmp_path, with_sections(CORE, "BOUNDS\n UI B BUY 50"), stoch="INDEP NORMAL\n RHS DEMAND 20 4\nENDATA")
    (warning,) = check(*paths).warnings
    assert "--sample M" in warning
    assert check(*paths, relax=True, sample=5).warnings == ()


@needs_shared
def test_public_json_problems_are_found_from_their_folder():
    for entry in json.loads((SHARED / "corpus/manifest.json").read_text()):
        if "electric" in entry["name"]:
            problem = read_problem(SHARED / "corpus" / entry["name"])
            assert extensive_optimum(problem) == pytest.approx(entry["optimum"])
