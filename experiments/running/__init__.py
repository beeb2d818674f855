"""From a design to finished ensembles: in this process, on joblib or on a cluster."""
