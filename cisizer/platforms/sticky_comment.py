"""One comment on a pull request or a merge request, updated in place."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from cisizer.platforms.api_client import ApiClient
from cisizer.platforms.api_replies import Id, Maybe
from cisizer.report.base import Model

# What follows the marker: `<!-- run 7 -->` on GitHub, and `7 -->` on GitLab.
_RUN = re.compile(r"\s*(?:<!-- run )?(?P<run>\d{1,30}) -->")


class User(Model):
    id: Id


class Comment(Model):
    id: Id
    body: Maybe[object] = None
    """Not `str`, which refuses a text with half a character in it."""
    author: Maybe[User] = None


class Thread(NamedTuple):
    path: str
    query: Mapping[str, object]
    edit_method: str
    edit_path: str
    """A comment's id follows it."""
    author: User | None = None
    """If it is known, only this user's comments are cisizer's."""


def keep_comment(api: ApiClient, thread: Thread, marker: str, body: str) -> bool:
    """`body` begins with `marker` and the run's number. False if the comment stays, as it shows a newer run."""
    comment = find_comment(api, thread, marker)
    if comment is None:
        api.write("POST", thread.path, {"body": body})
    elif run_of(str(comment.body), marker) > run_of(body, marker):
        return False
    else:
        edit_comment(api, thread, comment, body)
    return True


def find_comment(api: ApiClient, thread: Thread, marker: str) -> Comment | None:
    """The first that is cisizer's. A reply that quotes it holds the marker too, but not at its start."""
    for comment in api.each_row(thread.path, thread.query, Comment):
        if str(comment.body).startswith(marker) and thread.author in (None, comment.author):
            return comment
    return None


def edit_comment(api: ApiClient, thread: Thread, comment: Comment, body: str) -> None:
    api.write(thread.edit_method, f"{thread.edit_path}/{comment.id}", {"body": body})


def run_of(body: str, marker: str) -> int:
    found = _RUN.match(body, len(marker))
    return int(found["run"]) if found else 0
