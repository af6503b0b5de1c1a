"""A worker process: it runs jobs one at a time, queues scheduled refits and recovers lost jobs."""
