"""The dashboard: static files that call the public API from the browser."""

from service.dashboard.mounting import mount_dashboard

__all__ = ["mount_dashboard"]
