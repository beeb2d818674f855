"""What is to be run, the runs that result, and the statistics that compare them."""
