"""Copy what Redis and Kafka hold into JSON and back, byte for byte."""

from base64 import b64decode, b64encode
from contextlib import closing

from kafka import KafkaProducer
from redis import Redis

from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.kafka.archive import open_archive
from stowatt_runtime.kafka.topics import event_kinds


def dump_redis(settings):
    """By key, without the deployment's prefix. Values are in Base64."""
    dumped, prefix = {}, f"{settings.scope}:"
    with Redis.from_url(settings.redis) as redis:
        for key in sorted(redis.scan_iter(f"{prefix}*", 10_000)):
            match kind := redis.type(key).decode():
                case "hash":
                    fields = sorted(redis.hgetall(key).items())
                    value = {name.decode(): b64encode(one).decode() for name, one in fields}
                case "zset":
                    members = redis.zrange(key, 0, -1, withscores=True)
                    value = {name.decode(): score for name, score in members}
                case "set":
                    value = sorted(member.decode() for member in redis.smembers(key))
                case "string":
                    value = b64encode(redis.get(key)).decode()
                case "list":
                    value = [b64encode(one).decode() for one in redis.lrange(key, 0, -1)]
                case _:
                    raise NotImplementedError(f"{key} is a {kind}; add that type to this module")
            dumped[key.decode().removeprefix(prefix)] = {kind: value}
    return dumped


def load_redis(settings, dumped):
    with Redis.from_url(settings.redis) as redis, redis.pipeline() as pipe:
        for name, content in dumped.items():
            key = f"{settings.scope}:{name}"
            match content:
                case {"hash": fields}:
                    pipe.hset(key, mapping={name: b64decode(one) for name, one in fields.items()})
                case {"zset": members}:
                    pipe.zadd(key, members)
                case {"set": members}:
                    pipe.sadd(key, *members)
                case {"string": value}:
                    pipe.set(key, b64decode(value))
                case {"list": items}:
                    pipe.rpush(key, *map(b64decode, items))
        pipe.execute()


async def dump_topics(settings):
    """By topic, each record's key and value. The topics must have one partition."""
    async with open_archive(settings) as archive:
        return {
            kind.topic: [
                [record.key.decode(), record.value.decode()]
                async for records in archive.read(kind, 0)
                for record in records
            ]
            for kind in event_kinds()
        }


def load_topics(settings, dumped):
    with closing(KafkaProducer(**kafka_options(settings), enable_idempotence=False)) as producer:
        receipts = [
            producer.send(f"{settings.namespace}.{topic}.v1", value.encode(), key.encode())
            for topic, records in dumped.items()
            for key, value in records
        ]
        for receipt in receipts:
            receipt.get(60)
