"""A pytest suite whose client omits POST /ship if DROP_WRITE is set."""

import os
import uuid
from urllib.request import Request, urlopen

import pytest


def send_request(method, path):
    return urlopen(Request(os.environ["WSREC_URL"] + path, method=method)).read().decode()


def use_bucket(prefix):
    name = f"{prefix}-{uuid.uuid4()}"
    yield name, send_request("PUT", f"/buckets/{name}")
    send_request("DELETE", f"/buckets/{name}")


@pytest.fixture(scope="session")
def orders():
    yield from use_bucket("orders")


@pytest.fixture(scope="session")
def invoices():
    yield from use_bucket("invoices")


@pytest.fixture(scope="module", params=["first", "second"])
def region(request):
    return request.param


@pytest.fixture(scope="module")
def account(region):
    send_request("POST", f"/open/{region}")
    yield
    send_request("POST", f"/close/{region}")


@pytest.fixture
def cart():
    yield
    send_request("DELETE", "/cart")


def test_ships(orders):
    assert send_request("GET", f"/buckets/{orders[1]}") == orders[0]
    send_request("POST", "/pay")
    if not os.environ.get("DROP_WRITE"):
        send_request("POST", "/ship")


def test_reads_the_bucket(invoices, account, cart):
    assert send_request("GET", f"/buckets/{invoices[1]}") == invoices[0]


@pytest.mark.xfail(strict=True)
def test_is_expected_to_fail():
    send_request("POST", "/pay")
    assert not os.environ.get("DROP_WRITE")
    send_request("POST", "/ship")
    assert False
