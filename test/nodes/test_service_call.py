"""A server that ignores requests stands for DDS, which drops a first reply only by chance."""

import math

import pytest
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from exec_monitor.ros.service_call import ServiceClient

REQUEST = SetBool.Request(data=True)


def serve(graph, ignored=0):
    """Offers `switch`, which never answers its first requests. Returns it, and what it hears."""
    heard = []

    async def answer(request, response):
        heard.append(request.data)
        if len(heard) <= ignored:
            await Future(executor=graph.executor)
        response.success = request.data
        return response

    group = ReentrantCallbackGroup()
    return graph.node.create_service(SetBool, "switch", answer, callback_group=group), heard


def test_a_harmless_request_is_repeated_until_it_is_answered(graph):
    _, heard = serve(graph, ignored=2)
    call = ServiceClient(graph.node, SetBool, "switch").call(REQUEST, timeout=60)
    graph.until(call.poll)
    assert call.reply.success
    assert len(heard) >= 3


def test_after_a_probe_the_request_is_sent_once(graph):
    _, heard = serve(graph, ignored=2)
    client = ServiceClient(graph.node, SetBool, "switch", probe=(SetBool, "switch"))
    call = client.call(REQUEST, timeout=60)
    graph.until(call.poll)
    assert call.reply.success
    assert heard[:3] == [False] * 3
    assert heard.count(True) == 1


@pytest.mark.parametrize(("resend_after", "times_sent"), [(None, 1), (math.inf, 2)])
def test_a_server_that_comes_back_is_asked_again_only_if_that_is_allowed(
    graph, resend_after, times_sent
):
    _, heard = serve(graph, ignored=2)
    graph.node.create_service(Trigger, "ping", lambda _, response: response)
    client = ServiceClient(graph.node, SetBool, "switch", probe=(Trigger, "ping"))
    call = client.call(REQUEST, timeout=60, resend_after=resend_after)
    graph.until(lambda: call.poll() or heard)
    assert not call.poll(is_server_alive=False)

    # Requests arrive in order, so the reply to a later one shows all that the call has sent.
    graph.until(lambda: call.poll() or len(heard) == times_sent)
    for _ in range(2):
        client.send(SetBool.Request(data=False))
    last = client.call(SetBool.Request(data=False), timeout=60)
    graph.until(lambda: call.poll() or last.poll())
    assert heard.count(True) == times_sent


def test_a_call_ends_when_there_is_no_server_or_no_reply(graph):
    absent = ServiceClient(graph.node, SetBool, "absent").call(REQUEST, timeout=60, find_timeout=0)
    assert (absent.poll(), absent.reply, absent.has_no_server) == (True, None, True)

    serve(graph, ignored=math.inf)
    silent = ServiceClient(graph.node, SetBool, "switch").call(REQUEST, timeout=0.1)
    graph.until(silent.poll)
    assert (silent.reply, silent.has_no_server) == (None, False)
