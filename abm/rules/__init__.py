"""What all three engines share: the rates of events, and the record of a run."""
