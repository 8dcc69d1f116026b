"""The check of paid-apis.toml. Replace its last line with what makes an answer good for you."""

import json

from seqaccess import Miss


def text_of(hit):
    """What the model said, in a whole reply or in a stream of events."""
    if (hit.content_type or "").startswith("text/event-stream"):
        data = [line[5:].strip() for line in hit.value.splitlines() if line.startswith(b"data:")]
        events = [json.loads(one) for one in data if one != b"[DONE]"]
        parts = [choice["delta"] for event in events for choice in event["choices"]]
    else:
        parts = [choice["message"] for choice in json.loads(hit.value)["choices"]]
    return "".join(part.get("content") or "" for part in parts)


def answered(request, hit):
    if not request.key.endswith("chat/completions"):
        return True
    return Miss() if "i don't know" in text_of(hit).lower() else True
