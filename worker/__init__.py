"""Runs jobs, under Celery or embedded. Private."""
