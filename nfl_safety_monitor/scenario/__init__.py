"""Turns a scenario file into checked, typed objects. A proof is about what is read here.

Read `load` first: `load_scenario` returns a `Scenario`, in three stages.

- `document` parses the YAML into a `Document`, which holds text and knows each value's line.
- `schema` checks the keys and types. `numbers` and `values` turn text into numbers and arrays, and
  `readers/` reads the matrices and maps that are in other files.
- One module builds each section: `plant` (with `entries`), `observation` (with `groups` and
  `feeds`), `policies`, `regions`, `fallback` (with `hold`), `topics` (with `carriers`), `obstacles`
  (with `sources` and `footprint`) and `parameters`.

`json_schema` and `template` only write files for editors and for `nfl-monitor init`.
"""
