"""The delays, capacities and loads that go to the worker with each job for a user's function."""

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.constraints import Load
from mcastd.engine.jobs import Job, SearchJob
from mcastd.model.topology import Link


def with_link_state(job: Job, queries: Queries) -> Job:
    """Return the job with the present state of every link.

    A link's load is what other streams have reserved on it, or the other traffic that is measured there if that is
    more. The stream itself is left out, so that a function has no cause to move it away from its own traffic.
    """
    if not isinstance(job, SearchJob) or job.stream not in queries.engine.demands:
        return job
    demand = queries.engine.demands[job.stream]
    own_links = set(job.request.current.links if job.request.current else ())

    def load_on(link: Link) -> Load:
        reserved = queries.engine.reserved(link)
        _, sent = queries.loads(link.tail_end())
        measured = sent or 0
        if link in own_links:
            reserved -= demand.profile.bandwidth
            measured -= demand.traffic
        return Load(max(0, reserved, measured), queries.engine.capacity(link))

    loads = {link: load_on(link) for link in job.request.topology.weights}
    return job._replace(request=job.request.with_link_state(queries.delay_bounds, loads))
