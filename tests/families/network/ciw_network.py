"""The same network in Ciw, if it has continuous time, constant numbers, no overflow and no controls."""

import math

import ciw


def _distribution(duration, clock):
    mean = duration.mean(clock)
    if duration.exponential:
        return ciw.dists.Exponential(1 / mean)
    variance = math.log1p(duration.lognormal.cv**2)
    return ciw.dists.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def ciw_records(problem, periods, seed, routes):
    """Ciw's records of one long run. Each of its classes follows a route, which is a list of our classes' names.

    A route visits each station at most once, and Ciw holds every transfer who finds no place.
    """
    stations = [station.name for station in problem.stations]
    classes = {each.name: each for each in problem.classes}
    arrivals, services, patiences, routing, priorities = {}, {}, {}, {}, {}
    for route in routes:
        name, visits = route[0], {classes[each].station: classes[each] for each in route}
        first = classes[name]
        arrivals[name] = [ciw.dists.Exponential(first.arrivals) if j == first.station else None for j in stations]
        services[name] = [_distribution(visits.get(j, first).service, problem.clock) for j in stations]
        patience = [visits[j].patience if j in visits else None for j in stations]
        patiences[name] = [each and _distribution(each, problem.clock) for each in patience]
        onward = {j: {classes[k].station: p for k, p in each.next.items()} for j, each in visits.items()}
        routing[name] = [[float(onward.get(i, {}).get(j, 0)) for j in stations] for i in stations]
        priorities[name] = first.priority
    network = ciw.create_network(
        arrival_distributions=arrivals,
        service_distributions=services,
        reneging_time_distributions=patiences,
        routing=routing,
        priority_classes=priorities,
        number_of_servers=[station.servers for station in problem.stations],
        queue_capacities=[station.buffer for station in problem.stations],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(periods)
    return simulation.get_all_records()
