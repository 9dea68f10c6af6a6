"""Labels in a code page are read rightly, or refused with the encoding as the cause."""

import locale

import pytest

import ica
from ica.data.files import read_text

LABELS = {
    "cp1251": ["Трал", "ярус", "Донный трал", "Кошельковый невод", "СРТМ", "Сети", "Съёмка", "Баренцево море"],
    "gbk": ["拖网", "围网", "延绳钓", "刺网", "底拖网调查", "东海", "鲣鱼", "灯光围网A", "拖網"],
    "cp949": ["트롤", "선망", "연승", "대형선망", "저인망", "자망", "근해안강망", "조사A"],
    "cp932": ["ﾄﾛｰﾙ", "ﾏｷｱﾐ", "ﾊｴﾅﾜ", "ｻｼｱﾐ", "ｿｺﾋﾞｷ", "ｶﾂｵ", "ｲｶ", "沖底", "定置網", "まき網", "大中ﾏｷ", "鯖"],
    "cp1252": ["Pêche côtière", "Arrastão", "AÇÃO", "Þorskur", "Garn Ø", "Öst", "Ñandú", "t/km²", "l’été", "Færøerne"],
}
CASES = [(encoding, label) for encoding, labels in LABELS.items() for label in labels]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "UTF-8")
    monkeypatch.delenv("ICA_ENCODING", raising=False)

    def reader(encoding, *labels):
        rows = "".join(f"1990,{label},5\n" for label in labels)
        (tmp_path / "catch.csv").write_bytes(f"year,fleet,catch\n{rows}".encode(encoding))
        return [line.split(",")[1] for line in read_text(tmp_path / "catch.csv", 10_000).splitlines()[1:]]

    return reader


@pytest.mark.parametrize(("encoding", "label"), CASES)
def test_a_lone_label_is_never_garbled(read, monkeypatch, encoding, label):
    try:
        assert read(encoding, label) == [label]
    except ica.InputError as error:
        assert encoding != "cp1252"
        assert (
            "catch.csv, line 2" in str(error) and "encoding" in str(error) and f'{label},5" ({encoding})' in str(error)
        )
    monkeypatch.setenv("ICA_ENCODING", encoding)
    assert read(encoding, label) == [label]


@pytest.mark.parametrize("encoding", LABELS)
def test_several_labels_settle_it(read, encoding):
    assert read(encoding, *LABELS[encoding]) == LABELS[encoding]


def test_the_computers_own_code_page_settles_a_doubt(read, monkeypatch):
    with pytest.raises(ica.InputError, match=r"\(gbk\) or .*선망.*\(cp949\)"):
        read("cp949", "선망")
    monkeypatch.setattr(locale, "getencoding", lambda: "cp949")
    assert read("cp949", "선망") == ["선망"]
    assert read("cp1251", "Донный трал") == ["Донный трал"]


def test_a_doubtful_comment_stops_nothing(read, tmp_path):
    (tmp_path / "stock.dat").write_bytes("1 2 # 선망\n".encode("cp949"))
    with pytest.warns(ica.DataWarning, match="is read in the encoding"):
        assert read_text(tmp_path / "stock.dat", 100).startswith("1 2 #")


def test_an_unknown_encoding_is_refused(read, monkeypatch):
    monkeypatch.setenv("ICA_ENCODING", "russian")
    with pytest.raises(ica.InputError, match='ICA_ENCODING: "russian"'):
        read("cp1251", "Трал")
