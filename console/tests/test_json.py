"""The JSON calls, against gRPC and Google's own JSON code, and the OpenAPI document against validators."""

import base64
import http.client
import json
import socket
import ssl
import subprocess

import grpc
import jsonschema
import openapi_spec_validator
import pytest
from google.protobuf import json_format

import nigh
from nigh.v1 import nigh_pb2 as pb
from support import BINARY, eventually, own_loopback

SERVICE = pb.DESCRIPTOR.services_by_name["SpatialIndexService"]
PREFIX = f"/{SERVICE.full_name}/"
JSON = {"Content-Type": "application/json; charset=utf-8"}


def send(server, method, body, **headers):
    connection = http.client.HTTPConnection(server.address, timeout=60)
    text = body if isinstance(body, bytes) else json.dumps(body).encode()
    connection.request("POST", PREFIX + method, text, JSON | headers)
    return connection.getresponse()


def error_of(response, code):
    error = json.load(response)["error"]
    assert (response.status, error["code"]) == (code, code), error
    return error


ODD = {
    "t": 'é"\\\n\u2028\x1b😀',
    "n": [0, -0.0, 5e-324, 1.7976931348623157e308, 0.1, 2**53],
    "": {"": [[], {}, None]},
}
SQUARE = "POLYGON ((0 0, 5 0, 5 5, 0 5, 0 0))"
POINT_WKB = base64.b64encode(bytes([1, 1, 0, 0, 0] + [0] * 6 + [248, 63] + [0] * 8)).decode()
C = {"collection": "c"}
# Between them, these use every call and every type of field.
HISTORY = [
    ("CreateCollection", {"name": "c", "dimensions": 2, "metric": "METRIC_EUCLIDEAN"}),
    ("CreateCollection", {"name": "gone", "dimensions": "3", "metric": 5}),
    ("DeleteCollection", {"name": "gone"}),
    ("UpsertZones", C | {"zones": [{"id": "a", "shape": {"wkt": SQUARE}, "attributes": {}}]}),
    ("UpsertZones", C | {"zones": [{"id": "b", "shape": {"wkb": POINT_WKB, "buffer": 2}}]}),
    ("Upsert", C | {"points": [{"id": "odd", "coordinates": [-0.0, "1e-7"], "attributes": ODD}]}),
    (
        "Upsert",
        C | {"points": [{"id": "x", "coordinates": [1, 1], "expire_time": "2100-01-01T02:00:00.5+02:00"}]},
    ),
    ("UpsertBatch", C | {"coordinates": [7, 7, 8, 8, 9, 9], "numericIds": [0, "9223372036854775807", 3]}),
    ("Update", C | {"points": [{"id": "3"}, {"id": "0", "attributes": {"a": 1}}, {"id": "?"}], "ttl": None}),
    ("GetCollection", {"name": "c", "withSummary": True}),
    ("ListCollections", {"pageSize": 5.0}),
    ("Get", C | {"ids": ["odd", "x", "0"], "minRevision": "5"}),
    ("Nearest", C | {"query": [9, 9], "maxDistance": 0}),
    ("Nearest", C | {"query": [99, 9], "maxDistance": 0}),
    ("Knn", C | {"query": [1, 1], "maxDistance": "Infinity", "after": {"point": {"id": "0"}}}),
    ("KnnBatch", C | {"queries": [9, 9, 50, 50, 7, 7], "maxDistance": 3, "numericIds": True}),
    ("KnnBatch", C | {"queries": [0, 0], "k": 2, "wholePoints": True}),
    ("Scan", C | {"filter": {"expression": "a IN (:a)", "parameters": {"a": [1, "x"]}}}),
    ("Count", C | {"filter": {"polygon": {"rings": [{"coordinates": [20, 20, 30, 20, 30, 30]}]}}}),
    ("Grid", C | {"xEdges": ["-Infinity", 5, 10], "y_edges": [0, 5, 10]}),
    ("Locate", C | {"queries": [1, 1, 50, 50]}),
    ("ListZones", C),
    ("Watch", C | {"query": [0, 0], "k": 2, "heartbeat": "1.5s"}),
    ("Events", C | {"fromOldest": True}),
    ("Delete", C | {"ids": ["x"]}),
    ("DeleteWhere", C | {"filter": {"ball": {"center": [9, 9], "radius": 1}}}),
    ("DeleteZones", C | {"ids": ["a", "none"]}),
    ("Backup", {}),
    ("ListNodes", {}),
]


def test_each_call_does_and_answers_what_it_does_over_grpc(start):
    assert {method for method, _ in HISTORY} == set(SERVICE.methods_by_name)
    written_as_json, written_as_grpc = start(), start()
    with get_openapi(written_as_json) as openapi:
        document = json.load(openapi)
    for method, request in HISTORY:
        descriptor = SERVICE.methods_by_name[method]
        response = send(written_as_json, method, request)
        assert response.status == 200, response.read()
        answer = json.loads(response.readline())
        response.close()

        parsed = json_format.ParseDict(request, getattr(pb, descriptor.input_type.name)())
        # These hold the times of the writes or the server's address, so they are read from the same server.
        other = written_as_json if method in ("Events", "Backup", "ListNodes") else written_as_grpc
        with grpc.insecure_channel(other.address) as channel:
            encoded = next(channel.unary_stream(PREFIX + method)(parsed.SerializeToString()))
        expected = getattr(pb, descriptor.output_type.name).FromString(encoded)
        assert answer == json_format.MessageToDict(expected), method
        read_back = json_format.ParseDict(answer, type(expected)())
        assert read_back.SerializeToString(deterministic=True) == expected.SerializeToString(
            deterministic=True
        )
        jsonschema.validate(
            answer, document | {"$ref": f"#/components/schemas/{descriptor.output_type.name}"}
        )


def get_openapi(server):
    connection = http.client.HTTPConnection(server.address)
    connection.request("GET", "/openapi.json")
    return connection.getresponse()


def test_the_openapi_document_is_valid_and_has_the_protos_comments(server):
    document = json.load(get_openapi(server))
    openapi_spec_validator.validate(document)
    assert set(document["paths"]) == {PREFIX + method.name for method in SERVICE.methods}
    assert (
        document["paths"][PREFIX + "Count"]["post"]["description"] == "Counts the points that pass a filter."
    )
    for name, schema in document["components"]["schemas"].items():
        described = [schema, *schema.get("properties", {}).values()]
        assert name == "Error" or all(each["description"] for each in described), name


@pytest.mark.parametrize(
    "method, body, field, words",
    [
        (
            "Knn",
            {"collection": "cities", "querry": [1, 2]},
            "querry",
            "no such field; it has collection, query",
        ),
        ("Upsert", {"points": [{}, {"cordinates": []}]}, "points[1].cordinates", "Point has no such field"),
        ("Upsert", {"points": [{"id": 7}]}, "points[0].id", "got 7, expected text"),
        ("Upsert", {"points": [{"coordinates": [1, None]}]}, "points[0].coordinates[1]", "got null"),
        (
            "Upsert",
            {"points": [{"attributes": {"n": 2**53 + 1}}]},
            "points[0].attributes.n",
            "send it as text",
        ),
        ("Upsert", {"points": {}}, "points", "got an object, expected a list"),
        ("Upsert", {"ttl": 60}, "ttl", '"1.5s"'),
        ("Upsert", {"points": [{"expireTime": "2026-01-01"}]}, "points[0].expireTime", "a time such as"),
        ("Knn", {"k": 2**31}, "k", "32-bit"),
        ("Knn", {"k": 1.5}, "k", "32-bit"),
        ("Knn", {"idsOnly": True, "ids_only": True}, "ids_only", "only one"),
        ("Count", {"filter": {"zone": "a", "ball": {}}}, "filter.ball", "after zone"),
        ("CreateCollection", {"metric": "haversine"}, "metric", "METRIC_HAVERSINE"),
        ("Count", [], "request", "expected an object"),
        ("Count", b'{"collection": "cities"} {}', "request", "not valid JSON"),
        ("Count", b"{'collection': 'cities'}", "request", "not valid JSON"),
        ("Count", b'{"collection": "\xff"}', "collection", "not valid JSON"),
        pytest.param("Count", b"[" * 1_000_000, "request", "nests more than", id="deep"),
        pytest.param("Count", b" " * ((16 << 20) + 1), "request", "over 16 MiB", id="long"),
        pytest.param(
            "Knn", b'{"query":[' + b"0," * 3_000_000 + b"0]}", "query[2097153]", "16 MiB", id="growing"
        ),
        ("Knn", {"collection": "cities", "query": [0, 91], "k": 1}, "query[1]", "latitude"),
    ],
)
def test_a_bad_request_names_its_field(server, method, body, field, words):
    error = error_of(send(server, method, body), 400)
    assert error["status"] == "INVALID_ARGUMENT" and words in error["message"]
    assert error["details"][1]["fieldViolations"][0]["field"] == field


def test_failures_have_the_usual_codes_and_grpcs_words(start):
    server = start("--max-streams", "1", "--demo")
    with nigh.connect(server.address) as client, pytest.raises(nigh.NotFound) as caught:
        client["absent"].knn([0], 1)
    error = error_of(send(server, "Knn", {"collection": "absent"}), 404)
    assert (error["message"], error["details"][0]["reason"]) == (str(caught.value), caught.value.reason)
    error_of(send(server, "CreateCollection", {"name": "cities", "dimensions": 1}), 409)
    error_of(send(server, "Knnn", {}), 404)
    late = {"collection": "cities", "minRevision": 99}
    error_of(send(server, "Count", late, **{"grpc-timeout": "50m"}), 504)
    assert error_of(send(server, "Count", late), 503)["status"] == "UNAVAILABLE"

    with send(server, "Watch", {"collection": "cities", "query": [0, 0], "k": 1}):
        refused = send(server, "Count", {"collection": "cities"})
        assert refused.getheader("retry-after") == "1"
        assert error_of(refused, 429)["details"][0]["retryDelay"] == "0.100s"
    eventually(lambda: server.calls("Watch", "CANCELLED") == 1)
    assert (server.calls("Count", "RESOURCE_EXHAUSTED"), server.calls("Knn", "NOT_FOUND")) == (1, 2)


def test_lines_come_as_they_are_made_and_an_error_is_the_last(server, client):
    line = client.create("line", 1)
    response = send(server, "Watch", {"collection": "line"})
    assert response.getheader("content-type") == "application/x-ndjson"
    assert json.loads(response.readline())["complete"]
    line.upsert([1], "a")
    assert json.loads(response.readline())["entered"] == [{"point": {"id": "a", "coordinates": [1]}}]
    client.drop("line")
    assert [json.loads(last)["error"]["status"] for last in response] == ["NOT_FOUND"]


def test_nearest_answers_each_line_before_the_next_is_sent(server):
    connection = http.client.HTTPConnection(server.address, timeout=60)
    connection.putrequest("POST", PREFIX + "Nearest")
    for header in (JSON | {"Transfer-Encoding": "chunked"}).items():
        connection.putheader(*header)
    connection.endheaders()

    def send_chunks(*texts):
        for text in texts:
            connection.send(f"{len(text):x}\r\n{text}\r\n".encode())

    send_chunks(
        '\n{"collection": "cit', 'ies", "query": [2.35, 48.85], "filter": {"expression": "Nam IS NULL"}}\r\n'
    )
    response = connection.getresponse()
    assert "Nam" in response.getheader("nigh-warning")
    assert json.loads(response.readline())["neighbor"]["point"]["attributes"]["name"] == "Paris"
    send_chunks('{"collection": "cities", "query": [139.7, 35.7]}\n{"nope": 1}', "")
    answer, error = map(json.loads, response)
    assert (
        answer["neighbor"]["point"]["attributes"]["country"] == "JP" and "nope" in error["error"]["message"]
    )


def test_a_long_answer_is_whole(server, client):
    lines = list(send(server, "Knn", {"collection": "cities", "query": [0, 0], "k": 9999}))
    found = [(it["point"]["id"], it["distance"]) for line in lines for it in json.loads(line)["neighbors"]]
    assert len(lines) > 1 and found == [(it.id, it.distance) for it in client["cities"].knn([0, 0], 9999)]


def test_curl_works_over_tls_in_both_versions_of_http(start, tmp_path, monkeypatch):
    host = own_loopback()
    monkeypatch.setattr("support.own_loopback", lambda: host)
    pem, key = tmp_path / "pem", tmp_path / "key"
    make = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    names = ["-subj", "/CN=nigh", "-addext", f"subjectAltName=IP:{host}"]
    subprocess.run([*make, *names, "-out", pem, "-keyout", key], check=True, capture_output=True)
    server = start("--tls-cert", pem, "--tls-key", key)
    assert server.process.stdout.readline().decode() == f"The console is at https://{server.address}/\n"
    for version in ("1.1", "2"):
        curl = [
            "curl",
            "-s",
            "--noproxy",
            "*",
            "--cacert",
            pem,
            f"--http{version}",
            "-w",
            "%{http_version} %{http_code}",
        ]
        curl += ["-d", "{}", f"https://{server.address}{PREFIX}ListCollections", "-H"]
        assert (
            subprocess.check_output([*curl, "Content-Type: application/json"], text=True)
            == f"{{}}\n{version} 200"
        )
        assert subprocess.check_output([*curl, "Content-Type:"], text=True).endswith(f"{version} 415")
    with socket.create_connection((host, 50051)) as plain:
        with ssl.create_default_context(cafile=pem).wrap_socket(plain, server_hostname=host) as without_alpn:
            without_alpn.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            assert b" 200 " in without_alpn.recv(100)


def test_healthz_fails_until_a_replica_has_joined(tmp_path):
    host = own_loopback()
    flags = ["--listen", f"{host}:50051", "--data-dir", tmp_path, "--nats", f"nats://{host}:4222"]

    def probe():
        connection = http.client.HTTPConnection(f"{host}:50051")
        try:
            connection.request("GET", "/healthz")
        except ConnectionRefusedError:
            return None
        return connection.getresponse().status

    with subprocess.Popen([BINARY, "serve", *flags], stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: probe() == 503)
        finally:
            process.kill()


def test_grpc_web_in_base64(server):
    def ask(body):
        text = {"Content-Type": "application/grpc-web-text", "Accept": "application/grpc-web-text"}
        return send(server, "Count", body, **text)

    request = pb.CountRequest(collection="cities").SerializeToString()
    encoded = ask(base64.b64encode(len(request).to_bytes(5) + request)).read()
    frames = b"".join(base64.b64decode(encoded[at : at + 4]) for at in range(0, len(encoded), 4))
    assert pb.CountResponse.FromString(frames[5 : 5 + frames[4]]).count == 6204 and b"grpc-status:0" in frames
    assert ask(b"not base64!!").getheader("grpc-status") == "3"
