"""Small invented files in other tools' formats. Each describes the years 2000 to 2003."""

import re

LOWESTOFT = {
    "canum.txt": "Catch\n1 2\n2000 2003\n1 3\n1\n10 20 30\n11,21,31\n12 22\n32\n13 -1 33\n",
    "west.txt": "Weights\n1 4\n2000 2003\n1 3\n2\n0.5 1 2\n",
    "stock_m.dat": "M\n1 5\n2000 2003\n1 3\n3\n0.2\n",
    "mo.dat": "Maturity\n1 6\n2000 2004\n1 3\n1\n" + "0 0.5 1\n" * 5,
    "pm.dat": "M first\n1 8\n2000 2003\n1 3\n5\n0.1\n0.2\n0.3\n0.4\n",
    "survey.dat": "Surveys\n102\nTrawl, Q3\n2001 2004\n1 1 0.5 0.75\n2 4\n2 8 4 2\n1 -1 3 1\n1 0 5 NA\n1 6 6 "
    "6\nEggs\n2000 "
    "2001\n1 1 0 0\n-1 -1\n1 50\n1 60\n",
}


def _rows(text):
    return (text + "\n") * 4


ASAP = f"""# ASAP VERSION 3.0
4 2000 3 1 2 1
{_rows("0.2 0.2 0.2")} 0 0.25
{_rows("0 0.5 1")} 2
{_rows("1 2 4")}{_rows("0.5 1 2")} 1 1 1 1 2 2
1 1 2 2 # blocks
1 1
{"0.5 1 0 1 " + "1 -1 0 1 " * 8}
{"0.5 1 0 1 " * 9}
1 3  2 3  1 0  0
{_rows("10 20 30 170")}{_rows("1 0 0 1")}{_rows("0 0 0")}
1 1 2 7 -1 2 1 3 1 1
{"1 1 0 1 " * 9}
2000 -999 0 0 0 0 0
2001 50 0.2 1 2 4 30
2002 0 0 0 0 0 0
2003 70 0.3 -999 -999 -999 0
1 1 1 1 1 1 1 1
{_rows("0.5")} 1 1 0
{_rows("0.1")}{_rows("0")}{_rows("40")}
-23456
#$Trawl
#$Autumn
"""

_AGEING = "0.5 1.5 2.5 3.5\n0.1 0.2 0.3 0.4\n"
_AGES = """2001 {at} 1 3 0 1 -1 -1 20  1 1 2  3 1 2
2001 {at} 1 3 0 1 2 2 5  1 0 0  0 0 0
2002 {at} -2 0 0 1 -1 -1 9  1 1 1  0 0 0
2002 {at} 2 2 0 1 -1 -1 10  9 9 9  1 1 3
"""
SYNTHESIS_324 = f"""#C invented
2000 2003 1 12 1  1 1 1
Trawl%Autumn
-1 0.5  1 1  2 0.1  2 3
0
4  100 2000 1  110 2001 1  120 2002 1  130 2003 1
2  1 1 0  2 0 0  2001 1 2 50 0.2  2002 1 -2 1 1
1  1 1 0  1  2001 1 1 5 0.1
0 30  1  -1 0.001 0  2 10 20  0
3 1 2 3  1 {_AGEING} 4 1 0
{_AGES.format(at=1)} 0  0 0  0  0  0  999
"""
SYNTHESIS_330 = f"""#V3.30
2000 2003 1 12 2 1  2 3 1 2
1 -1 1 2 0 Trawl
3 1 1 1 0 Autumn
-999 1 1 0 0.1  2000 1 1 100 0.1  2001 1 1 110 0.1  2002 1 1 120 0.1  2003 1 1 130 0.1
-9999 0 0 0 0
1 1 0 0  2 0 0 0  2001 7 2 50 0.2  2002 7 -2 1 1
-9999 1 1 1 1
1  1 1 0  2001 7 1 5 0.1
-9999 0 0 0 0
0  1  1 {"-1 0.001 0 0 0 0 1 " * 2} 2 10 20
-9999 0 0 0 0 0 0 0 0 0
3 1 2 3  1 {_AGEING} {"-1 0.001 0 0 0 0 1 " * 2} 1
{_AGES.format(at=7)}-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
0 0 0 0 0 0 999
"""
_WEIGHTS = "-1990 1 1 1 1 -2 0 0.1 1 2\n-1990 1 1 1 1 0 0.1 0.5 1 2\n2002 1 1 1 1 0 0.1 0.6 1 3\n"
FOLDERS = {
    "lowestoft": LOWESTOFT,
    "asap": {"stock.dat": ASAP},
    "synthesis_324": {"stock.dat": SYNTHESIS_324, "wtatage.ss": "3 3\n" + _WEIGHTS},
    "synthesis_330": {"data.ss": SYNTHESIS_330, "wtatage.ss": "3\n" + _WEIGHTS + "-9999 1 1 1 1 0 0 0 0 0\n"},
    "frasyr": {
        "caa.csv": ",2000,2001,2002,2003\n0,10,11,12,13\n1,20,21,22,23\n2+,5,6,7,8\n",
        "waa.csv": "Year,2000,2001,2002,2003\n0,4,4,4,4\n1,9,,9,9\n2,20,20,20,20\n",
        "maa.csv": ",2000,2001,2002,2003\n0,0,0,0,0\n1,1,1,1,1\n2,1,1,1,1\n",
        "M.csv": ",2000,2001,2002,2003\n0,1,1,1,1\n1,1,1,1,1\n2,1,1,1,1\n",
        "index.csv": ",2000,2001,2002,2003\nage0 net,3,NA,4,5\n=産卵量,7,8,0,9\n",
    },
}


def write(files, folder, encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding=encoding)
    return folder


def with_word_replaced(text, place, word):
    """One word or number of the text, anywhere."""
    found = list(re.finditer(r"[^\s,]+", text))
    start, end = found[place % len(found)].span()
    return text[:start] + word + text[end:]
