"""Networks: the frozen record, its readers, and the topology that a run sees."""
