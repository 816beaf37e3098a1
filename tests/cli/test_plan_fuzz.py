"""A damaged specification gives a plan or an InputError, before any fit."""

import re

import fancast as fc
from fancast.cli import plan_file
from tests.fuzz import mangled_text, survives

COMMON = """
[data]
freq = "Q"
start = "1984Q1"
end = "2006Q4"
[series.a]
file = "us.csv"
column = "inflation"
transform = ["diff"]
missing = [-999]
freq = "Q"
[series.b]
file = "us.csv"
column = "rate"
[sampling]
draws = 100
chains = 2
[forecast]
paths_per_draw = 2
[forecast.given]
b = [1, 2]
a = { values = { 2007Q1 = 3.0 }, sd = 0.3 }
[charts.annual]
formula = "a.rolling_mean(4)"
target = 2
bins = [1, 2]
unit = "Percent"
[centred_on]
b = { 2007Q2 = 3.0 }
[scenarios.up]
change = { b = [1, 1] }
[scenarios.down]
path = { a = { 2007Q2 = 1.0 } }
[years]
a = "growth"
[previous]
path = "old.nc"
[record]
start = "2006Q1"
horizons = [1]
rivals = ["BVAR"]
store = "refits"
publication_lags = { a = 1 }
[events]
low = "annual < 1"
[[views]]
quantile = "annual"
level = 0.5
at = "2007Q4"
value = 1.5
[[views]]
probability = "low"
at = 2
at_least = 0.1
"""
MODELS = [
    'preset = "Trend-VAR"\nlags = 2\nfloors = { b = 0.25 }\nanchors = { a = [1.5, 2.5] }',
    'preset = "Trend-VAR"\nquarterly = { a = "growth" }',
    'preset = "BVAR"\nlags = 2\noutliers = ["1990Q2"]\npositive = ["b"]',
    'preset = "TVP-VAR"\nerrors = "student"\ntraining = 30',
    'kind = "VECM"\nrank = 1\nlags = 2\noutliers = { 1990Q2 = 10 }',
]
VALUES = [
    *("0", "-1", "1.5", "nan", "inf", "1e308", "9" * 30, "9" * 400, "true", '""', '"none"', '"a"'),
    *("[]", "[[]]", '["a", 1]', "[nan]", "[{}]", "{}", "{ a = {} }", "{ a = [] }", "{ kind = [] }"),
    *("2004-12-31", "07:30:00", "2004-12-31T00:00:00Z", '"0001Q1"', '"\\u0000"', '"~nobody/x"'),
    *("[" * 600 + "]" * 600, "[" * 100 + "]" * 100, "9" * 5000, "{ a = [1, 2] }", '"given"'),
]
VALUE = re.compile(r'(?<== )(?:"[^"]*"|[-\d.]+|\[.*?\]|\{.*\})')


def test_damaged_specifications_raise_only_input_errors(tmp_path):
    (us := fc.datasets.us_macro()).to_csv(tmp_path / "us.csv")
    history = us.loc[:"2006Q3", "rate"].rename("b")
    fc.Forecast.from_draws([[1.0, 2.0]], history).save(tmp_path / "old.nc")

    def make(rng):
        text = f'title = "T"\nhorizon = 4\nseed = 1\n[model]\n{rng.choice(MODELS)}{COMMON}'
        if rng.random() < 0.25:
            return mangled_text(rng, text, [*VALUES, "=", "[", '"', "views", "series", "kind"])
        start = rng.choice([match.end() for match in re.finditer("= ", text)])
        return text[:start] + rng.choice(VALUES) + text[VALUE.match(text, start).end() :]

    def use(text):
        (tmp_path / "spec.toml").write_text(text)
        plan_file.read_plan(tmp_path / "spec.toml").rehearse()

    survives(150, make, use)
