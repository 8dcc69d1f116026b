"""An adapter that does what the key says: "miss,error" is a miss at the first, then an error."""

import asyncio

from seqaccess import Adapter, Hit, Miss, Rejected, ResourceError

SEEN = []  # (place, request, timeout)
CANCELLED = []
BIG = bytes(range(256)) * 2**17
VALUES = {
    "page": Hit(b"<script>document.title = 'ran'</script>", content_type="text/html"),
    "split": Hit(b"x", content_type="text/plain\r\nSet-Cookie: a=b"),
    "text": Hit("é"),
    "table": Hit({"a": [1]}),
    "nothing": Hit(),
    "object": Hit(object()),
    "big": Hit(BIG),
}
REJECTIONS = {
    "reject": Rejected("HTTP 422", value=b"<p>no title", code=422, content_type="text/html"),
    "bare": Rejected("too long", code=141),
}


class Puppet(Adapter):
    def __init__(self, place: int = 0, version: int = 0):
        self.place = place

    async def access(self, request, timeout):
        SEEN.append((self.place, request, timeout))
        act = [*request.key.split(","), ""][self.place]
        if act == "error":
            raise RuntimeError("<b>broken</b>")
        if act == "pause":
            raise ResourceError("HTTP 429", retry_after=30, no_effect=True)
        if act in REJECTIONS:
            raise REJECTIONS[act]
        if act == "doubt":
            raise ResourceError("HTTP 422", rejection=REJECTIONS["reject"])
        if act in ("hang", "slow"):
            try:
                await asyncio.sleep(3600 if act == "hang" else 0.05)
            except asyncio.CancelledError:
                CANCELLED.append(request.key)
                raise
        return Miss() if act == "miss" else VALUES.get(act, Hit(b"value %d" % self.place))


class Shelf(Adapter):
    """A cache that outlives the agents that use it, as Redis does."""

    fills = True

    def __init__(self):
        self.held = {}

    async def access(self, request, timeout):
        return self.held.get(request.key, Miss())

    async def store(self, request, hit):
        self.held[request.key] = hit

    async def delete(self, request):
        self.held.pop(request.key, None)


SHELF = Shelf()


def puppet(name, place, cost, more=""):
    adapter = f'adapter = "{__name__}:Puppet"'
    return f'[resources."{name}"]\n{adapter}\nplace = {place}\ncost = {cost}\n{more}\n'


RESOURCES = puppet("near", 0, 1) + puppet("far", 1, 10)
TWO = f'timeout = 20\nplanner = "fixed"\n{RESOURCES}'
