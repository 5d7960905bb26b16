"""Any Pyomo model -> NLP -> IPOPT. Knows nothing of GPs or MHE."""
