# In this directory: npx wsrec serve -- pytest
import os

import requests

API = os.environ["WSREC_URL"]


def test_a_known_symbol():
    assert requests.get(f"{API}/quotes/IBM").json() == {"symbol": "IBM", "price": 142.5}


def test_an_unknown_symbol():
    assert requests.get(f"{API}/quotes/NONE").status_code == 404
