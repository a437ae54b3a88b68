"""A stand-in for W&B's server on loopback: enough for the real client to log a run to it."""

import gzip
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PROJECT = {"id": "p", "name": "hypersindy", "entity": {"id": "e", "name": "me"}}


class StandIn(ThreadingHTTPServer):
    """`mood` is "well", "hangs" or an HTTP status. `die()` closes the port."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.mood, self.dead = "well", threading.Event()
        self.runs, self.rows, self.files, self.calls = {}, [], {}, []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def die(self):
        if not self.dead.is_set():
            self.dead.set()
            self.shutdown()
            self.server_close()

    def handle_error(self, request, client_address):
        """Clients hang up on a server that hangs."""

    def answer(self, query, given):
        name = re.search(r"(?:query|mutation)\s+(\w+)", query)[1]
        self.calls.append(name)
        if name == "UpsertBucket":
            run = given.get("name") or given["id"]
            self.runs.setdefault(run, {}).update({k: v for k, v in given.items() if v is not None})
            bucket = {"id": run, "name": run, "displayName": run, "project": PROJECT}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if name == "CreateRunFiles":
            files = [{"name": f, "uploadUrl": f"{self.url}/put/{f}"} for f in given["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if name == "CreateArtifact":
            artifact = {"id": "a", "state": "PENDING", "artifactSequence": {}}
            return {"createArtifact": {"artifact": artifact}}
        if name == "CreateArtifactManifest":
            file = {"uploadUrl": f"{self.url}/put/manifest", "uploadHeaders": []}
            return {"createArtifactManifest": {"artifactManifest": {"id": "m", "file": file}}}
        if name == "CreateArtifactFiles":
            names = [file["name"] for file in given["input"]["artifactFiles"]]
            node = {"storagePath": "", "uploadHeaders": [], "artifact": {"id": "a"}}
            edges = [{"node": node | {"uploadUrl": f"{self.url}/put/{f}"}} for f in names]
            return {"createArtifactFiles": {"files": {"edges": edges}}}
        if name == "ArtifactType":
            return {"project": None}
        viewer = {"id": "u", "entity": "me", "username": "me", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}, "model": None}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if server.mood == "hangs":
            server.dead.wait()
            return
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        status, answer = 200, {}
        if server.mood != "well":
            status, answer = server.mood, {"errors": [{"message": "refused"}]}
        elif self.path == "/graphql":
            request = json.loads(body)
            answer = {"data": server.answer(request["query"], request.get("variables"))}
        elif self.path.endswith("/file_stream"):
            history = json.loads(body).get("files", {}).get("wandb-history.jsonl", {})
            server.rows += map(json.loads, history.get("content", ()))
        elif self.path.startswith("/put/"):
            server.files[self.path.removeprefix("/put/")] = body
        text = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_PUT = do_POST

    def log_message(self, *arguments):
        pass


def user_of(url, home):
    """The variables of a user whose W&B is at `url`, and whose client talks to nothing else."""
    folders = ("HOME", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "WANDB_CACHE_DIR")
    # The survey of the machine may ask a cloud's metadata server.
    surveys = ("WANDB_X_DISABLE_STATS", "WANDB_X_DISABLE_META", "WANDB_X_DISABLE_MACHINE_INFO")
    return {
        **dict.fromkeys(folders, str(home)),
        **dict.fromkeys(surveys, "true"),
        **dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1"),
        "NETRC": f"{home}/netrc",
        "WANDB_BASE_URL": url,
        "WANDB_API_KEY": "0" * 40,
        "WANDB_MODE": "online",
        "WANDB_ERROR_REPORTING": "false",
    }
