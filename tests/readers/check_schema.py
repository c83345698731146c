"""Checks the JSON Schema of a case with the jsonschema package.

Usage: check_schema.py SAIMC
"""

import json
import subprocess
import sys
import tomllib
import unittest
from pathlib import Path

from jsonschema import Draft7Validator

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads(subprocess.check_output([sys.argv.pop(1), "schema"]))


class Schema(unittest.TestCase):
    def test_every_case_of_the_project_is_valid(self):
        Draft7Validator.check_schema(SCHEMA)
        cases = [case for folder in ("cases", "tests/cases", "benches") for case in (ROOT / folder).rglob("*.toml")]
        self.assertGreater(len(cases), 20)
        for text in [case.read_text() for case in cases] + ["time = {end = 1, step = 1, scheme = 'Backward_Euler'}"]:
            Draft7Validator(SCHEMA).validate(tomllib.loads(text))

    def test_mistakes_are_marked(self):
        mistakes = "mesh.levels = 3", "mesh.max_level = 30", "time.step = 1", "adapt.criterion = 'best'"
        mistakes += "boundary.inlet.value = 1", "mesh.file = 'a.msh'\nboundary.inlet = 1"
        mistakes += "unknown.T.sourse = 1", "unknown.T.boundary.inlet.value = 1", "unknown.T.velocity.flux = 'p'"
        for text in (*mistakes, "boundary.xmin = 1", "boundary.xmin = [{valeu = 1}]", "event.a = {}"):
            self.assertFalse(Draft7Validator(SCHEMA).is_valid(tomllib.loads(text)), text)


if __name__ == "__main__":
    unittest.main()
