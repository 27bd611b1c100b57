"""A diagnosis with ALARM, the patient-monitoring network of Beinlich and others (1989).

It needs the pgmpy extra, which ships the network.
"""

import gzip
from pathlib import Path

import pgmpy
from pgmpy.readwrite import BIFReader

from regiongraph_pgmpy import RegionGraphInference

stored = next(Path(pgmpy.__file__).parent.rglob("alarm.bif.gz"))
network = BIFReader(string=gzip.decompress(stored.read_bytes()).decode()).get_model()

infer = RegionGraphInference(network)  # in place of VariableElimination(network)
signs = {"BP": "LOW", "HRBP": "HIGH", "CVP": "HIGH", "PCWP": "HIGH", "HISTORY": "FALSE"}
causes = ["HYPOVOLEMIA", "LVFAILURE", "ANAPHYLAXIS", "PULMEMBOLUS"]

for cause, factor in infer.query(causes, evidence=signs, joint=False).items():
    print(f"P({cause}) = {factor.get_value(**{cause: 'TRUE'}):.3f}")
print("Most probable together:", infer.map_query(causes, evidence=signs))
print("Exact:", infer.exact)
