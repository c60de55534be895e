"""An agent in Python, with nothing but grpcio and the code that protoc makes from the protos.

It asks a warehouse for its stock, and then answers questions about what it was told. From the
repository's root:

    mkdir -p stubs
    protoc -Iproto --python_out=stubs --grpc_python_out=stubs \\
        --plugin=protoc-gen-grpc_python=$(which grpc_python_plugin) $(find proto -name '*.proto')
    PYTHONPATH=stubs python3 examples/python/buyer.py bolt

On Debian, that takes protobuf-compiler-grpc, python3-grpcio and python3-protobuf. With pip's
grpcio-tools, run `python3 -m grpc_tools.protoc` in place of protoc, and leave out --plugin.

For a platform in secure mode, first give it a key and the platform's authority:

    export ENTENTE_CA_FILE=entente-data/admin/ca.pem
    export ENTENTE_API_KEY=$(entente keys create buyer --grpc)
"""

import os
import sys
import time
import uuid
from pathlib import Path

import grpc
from entente.transport.v1 import agents_pb2, receive_pb2, send_pb2, transport_pb2_grpc
from entente.types.v1.message_pb2 import Envelope, Value

NAME = "buyer"
AWAY = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


def call(method, request):
    """Tries again while the platform is away, which is safe for every call made here."""
    for tries_left in reversed(range(30)):
        try:
            return method(request, timeout=60)
        except grpc.RpcError as error:
            if error.code() not in AWAY or not tries_left:
                raise
            time.sleep(1)


def open_channel(server):
    # gRPC takes several addresses only under this scheme.
    target = f"ipv4:{server}" if "," in server else server
    options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
    key, ca_file = os.environ.get("ENTENTE_API_KEY"), os.environ.get("ENTENTE_CA_FILE")
    if not key:
        return grpc.insecure_channel(target, options)
    options.append(("grpc.default_authority", server.split(",")[0]))
    tls = grpc.ssl_channel_credentials(Path(ca_file).read_bytes() if ca_file else None)
    # This sends "authorization: Bearer KEY" with every call.
    bearer = grpc.access_token_call_credentials(key.strip())
    return grpc.secure_channel(target, grpc.composite_channel_credentials(tls, bearer), options)


class Agent:
    def __init__(self, server):
        self.transport = transport_pb2_grpc.TransportServiceStub(open_channel(server))
        call(self.transport.RegisterAgent, agents_pb2.RegisterAgentRequest(name=NAME))

    def send(self, key, **fields):
        """Returns once the message is on disk. A repeat with the same key makes no second copy."""
        request = send_pb2.SendMessageRequest(
            envelope=Envelope(sender=NAME, **fields),
            options=send_pb2.SendOptions(idempotency_key=key),
        )
        call(self.transport.SendMessage, request)

    def reply(self, question, text):
        try:
            self.send(
                f"reply-to-{question.id}",
                performative="reply",
                receiver=question.envelope.sender,
                in_reply_to=question.envelope.reply_with,
                conversation_id=question.envelope.conversation_id,
                content=Value(text=text),
            )
        except grpc.RpcError as error:
            # Whoever asked may have left since.
            if error.code() != grpc.StatusCode.NOT_FOUND:
                raise

    def mail(self):
        """Yields each message, and acknowledges it when the caller asks for the next."""
        while True:
            pull = receive_pb2.PullMessagesRequest(agent=NAME, wait_ms=30_000)
            pulled = call(self.transport.PullMessages, pull)
            for delivery in pulled.deliveries:
                yield delivery.message
                done = receive_pb2.Settlement(
                    inbox_id=pulled.inbox_id, positions=[delivery.position]
                )
                settle = receive_pb2.SettleMessagesRequest(settlements=[done])
                call(self.transport.SettleMessages, settle)


def quoted(text):
    """A KQML string, which no text can break out of."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def main(item):
    agent = Agent(os.environ.get("ENTENTE_SERVER") or "127.0.0.1:50051")
    label = f"q{uuid.uuid4().hex}"
    agent.send(
        label,
        performative="request",
        receiver="warehouse",
        reply_with=label,
        content=Value(kqml=f"(stock :item {quoted(item)})"),
    )

    stock = "nothing yet"
    for message in agent.mail():
        envelope = message.envelope
        if envelope.in_reply_to.lower() == label:
            stock = envelope.content.kqml or envelope.content.text
            print(f"{envelope.sender} ({message.origin.dialect or 'gRPC'}): {stock}", flush=True)
        elif envelope.reply_with:
            agent.reply(message, f"I was told {stock}")


if __name__ == "__main__":
    try:
        main(sys.argv[1] if len(sys.argv) > 1 else "bolt")
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
    except KeyboardInterrupt:
        pass
