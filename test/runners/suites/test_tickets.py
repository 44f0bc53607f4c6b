"""A pytest suite with no wsrec plug-in code. The service URL is API, or WSREC_URL if that is unset."""

import asyncio
import os
import subprocess
import uuid
from urllib.request import Request, urlopen

import botocore.session
import httpx
import pytest
import requests

URL = os.environ.get("API") or os.environ["WSREC_URL"]
SESSION = requests.Session()


def fetch_text(path, method="GET"):
    return urlopen(Request(URL + path, method=method)).read().decode()


def log_value(name, value=None):
    with open(os.environ["VALUE_LOG"], "a") as log_file:
        log_file.write(f"{name}={value or fetch_text('/ticket')}\n")


@pytest.fixture(scope="session")
def bucket():
    name = f"bucket-{uuid.uuid4()}"
    yield name, fetch_text(f"/buckets/{name}", "PUT")
    log_value("session's end")


@pytest.fixture(scope="class")
def login():
    return fetch_text("/ticket")


def test_requests(bucket):
    log_value("requests", SESSION.get(f"{URL}/ticket").text)


def test_httpx():
    async def fetch_ticket():
        async with httpx.AsyncClient() as client:
            return (await client.get(f"{URL}/ticket")).text

    log_value("httpx", httpx.get(f"{URL}/ticket").text)
    log_value("async httpx", asyncio.run(fetch_ticket()))


def test_boto():
    s3 = botocore.session.get_session().create_client(
        "s3", "us-east-1", endpoint_url=URL, aws_access_key_id="dummy", aws_secret_access_key="dummy"
    )
    log_value("boto", s3.get_object(Bucket="tickets", Key="next")["Body"].read().decode())


def test_picked_bucket(bucket):
    assert fetch_text(f"/buckets/{bucket[1]}") == bucket[0]


@pytest.mark.parametrize("title", ["../a > ü", "long " * 60, "long " * 60 + "picked"])
def test_titles(title):
    log_value(f"title of {len(title)}")


class TestFirst:
    def test_twin(self, login):
        log_value("first twin", f"{login} {fetch_text('/ticket')}")


class TestPicked:
    def test_twin(self, login):
        log_value("second twin", f"{login} {fetch_text('/ticket')}")


def test_swallows_a_miss():
    requests.get(f"{URL}/quote?symbol={os.environ['SYMBOL']}")


def test_fails_on_a_miss():
    fetch_text(f"/quote?symbol={os.environ['SYMBOL']}")


def test_subprocess():
    log_value("curl", subprocess.check_output(["curl", "-s", f"{URL}/ticket"], text=True))
