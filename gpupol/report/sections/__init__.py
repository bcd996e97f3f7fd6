"""The parts of the report page. Each draws what a result has, so older stores still render."""
