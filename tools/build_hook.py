"""Stop an installation on too old a Python, and say so.

Given an extra or constraints, pip resolves dependencies before it reads `requires-python`, and so
blames one of them.
"""

import sys

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RequirePython(BuildHookInterface):
    def initialize(self, version, build_data):
        found = ".".join(map(str, sys.version_info[:3]))
        needed = self.metadata.core.python_constraint
        if not needed.contains(found):
            sys.exit(f"fancast needs Python {needed}, but this is Python {found}.")
