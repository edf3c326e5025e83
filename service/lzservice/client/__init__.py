"""A typed client for the service, with retries that never count a sample or start a job twice.

It imports httpx, and neither NumPy nor the rest of linezono.
"""

from lzservice.client.answers import (
    Alarm,
    BankEnclosure,
    Bounds,
    Design,
    Enclosure,
    JobStatus,
    Prediction,
    Progress,
    Reading,
)
from lzservice.client.client import Client
from lzservice.client.errors import ClientError, JobFailed, Refused, Unavailable
from lzservice.client.jobs import Job
from lzservice.client.streams import Bank, System

__all__ = [
    "Alarm",
    "Bank",
    "BankEnclosure",
    "Bounds",
    "Client",
    "ClientError",
    "Design",
    "Enclosure",
    "Job",
    "JobFailed",
    "JobStatus",
    "Prediction",
    "Progress",
    "Reading",
    "Refused",
    "System",
    "Unavailable",
]
