"""A small dispatch service: drivers move, riders claim the nearest free one, and zone events are printed."""

import asyncio
import contextlib

import nigh

FLEET = "example-dispatch"
STATION = "POINT (2.3553 48.8809)"

# Each driver's reports, as longitude and latitude.
ROUTES = {
    "car-1": [(2.3300, 48.8700), (2.3450, 48.8760), (2.3550, 48.8805)],
    "car-2": [(2.3555, 48.8810), (2.3600, 48.8700), (2.3650, 48.8600)],
}
RIDERS = {"rider-1": (2.3560, 48.8800), "rider-2": (2.3540, 48.8790), "rider-3": (2.3500, 48.8780)}


async def drive(fleet: nigh.aio.Collection) -> None:
    """Sends every driver's reports."""
    for step, places in enumerate(zip(*ROUTES.values(), strict=True)):
        # An update leaves `free` as it is. A report that came late would be skipped, and a driver
        # who stops reporting disappears after a minute.
        stamps = [{"step": step} for _ in ROUTES]
        await fleet.update(places, ids=ROUTES, attributes=stamps, newer_by="step", ttl=60)


async def claim(fleet: nigh.aio.Collection, rider: str) -> str | None:
    """Takes the nearest free driver within 5 km. Of two riders who want the same one, only one gets it."""
    while nearest := await fleet.knn(RIDERS[rider], k=3, max_distance=5000, where="free"):
        for driver in nearest:
            taken = {"free": False, "rider": rider}
            result = await fleet.update(ids=driver.id, attributes=taken, only_if="free")
            if not result.skipped:
                return driver.id
    return None


async def announce(events: nigh.aio.AsyncStream[nigh.Event], count: int) -> None:
    """A real service would go on for ever, and store each event's cursor."""
    for _ in range(count):
        event = await anext(events)
        print(f"{event.point.id}: {event.kind} {event.zone}")


async def run(fleet: nigh.aio.Collection) -> None:
    await fleet.upsert_zones(nigh.Shape(STATION, buffer=300), "station")
    async with fleet.events() as events:
        starts = [route[0] for route in ROUTES.values()]
        await fleet.upsert(starts, ROUTES, [{"free": True} for _ in ROUTES], ttl=60)
        await asyncio.gather(drive(fleet), announce(events, 3))

    drivers = await asyncio.gather(*(claim(fleet, rider) for rider in RIDERS))
    print("claimed:", ", ".join(sorted(driver for driver in drivers if driver)))
    print("riders left waiting:", drivers.count(None))


async def main() -> None:
    async with nigh.aio.connect() as client:
        with contextlib.suppress(nigh.NotFound):
            await client.drop(FLEET)
        try:
            await run(await client.create(FLEET, metric="haversine"))
        finally:
            await client.drop(FLEET)


if __name__ == "__main__":
    asyncio.run(main())
