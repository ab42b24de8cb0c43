import hashlib
from unittest import mock

import pytest

from ctrl_core.errors import InputError
from hil.campaign.inputs import file_digests, require_unchanged


def test_a_file_is_hashed_once_and_a_change_is_still_noticed(tmp_path):
    (tmp_path / "floor.asc").write_bytes(b"deep")
    with mock.patch("hashlib.file_digest", wraps=hashlib.file_digest) as hashing:
        stored = file_digests({"grid": "floor.asc", "cases": [{"grid": "./floor.asc", "name": "calm"}]}, tmp_path)
        require_unchanged(stored, tmp_path)
    assert hashing.call_count == 1
    assert stored == dict.fromkeys(("floor.asc", "./floor.asc"), hashlib.sha256(b"deep").hexdigest())
    (tmp_path / "floor.asc").write_bytes(b"shallow")
    with pytest.raises(InputError, match="changed or gone"):
        require_unchanged(stored, tmp_path)
