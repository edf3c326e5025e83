"""The yardstick for the service: a FastAPI route that parses a sample and makes one durable write."""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis


class Sample(BaseModel):
    k: int
    u: list[float]
    y: list[float]


def main(port: int, redis_url: str) -> None:
    app, store = FastAPI(), Redis.from_url(redis_url)

    @app.post("/v1/systems/{id}/measurements")
    async def post(id: str, sample: Sample) -> dict[str, int]:
        await store.set(f"bare:{id}", sample.model_dump_json())
        return {"k": sample.k}

    uvicorn.run(
        app, host="127.0.0.1", port=port, log_level="warning", access_log=False, timeout_keep_alive=600
    )


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
