"""Which of a bag's topics stands for each of the node's."""

from __future__ import annotations

from collections.abc import Mapping

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.bag import Bag


class TopicFinder:
    """Resolves names as ROS would in `namespace`, after the remappings in `chosen`.

    Without a namespace, it is the one in which the bag has the topic `anchor`.
    """

    def __init__(
        self, bag: Bag, anchor: str, namespace: str | None, chosen: Mapping[str, str]
    ) -> None:
        self._bag, self._chosen = bag, chosen
        self._names = {_absolute(topic): topic for topic in bag.topics}
        self._asked: list[str] = []
        self._namespace = self._guess_namespace(anchor) if namespace is None else namespace
        #: The bag's topic for each name that was found.
        self.found: dict[str, str] = {}

    def find(self, name: str, kind: str, *, or_global: bool = False) -> str | None:
        """The topic, or None if it was not recorded. `kind` is its type."""
        self._asked.append(name)
        topic = self._names.get(self._resolved(name))
        if topic is None and name in self._chosen:
            raise self._error(
                f"no messages on {self._chosen[name]!r}, which --topic gives for {name}; choose "
                "another topic"
            )
        if topic is None and or_global:
            topic = self._names.get(_absolute(name))
        if topic is None:
            return None
        if (recorded := self._bag.topics[topic].type) != _full_type(kind):
            raise self._error(
                f"{topic!r} has the type {recorded!r}, but {name} is read as {_full_type(kind)}; "
                f"set the type in the scenario, or choose another with --topic {name}=TOPIC"
            )
        self.found[name] = topic
        return topic

    def find_updates(self, name: str, kind: str) -> str | None:
        """Find the topic NAME_updates, which lies beside its grid wherever that was remapped."""
        grid = self._chosen.get(name.removesuffix("_updates"))
        if grid and name not in self._chosen and self._resolved(f"{grid}_updates") in self._names:
            self._chosen = {**self._chosen, name: f"{grid}_updates"}
        return self.find(name, kind)

    def require(self, name: str, kind: str) -> str:
        if (topic := self.find(name, kind)) is None:
            raise self.missing(name, kind)
        return topic

    def missing(self, name: str, kind: str) -> InputError:
        return self._error(
            f"no messages on {self._resolved(name)!r} ({_full_type(kind)}); give --namespace NS or "
            f"--topic {name}=TOPIC"
        )

    def check_all_used(self) -> None:
        """Refuse a remapping of a name that was never looked for. A misspelt name must not silently
        leave its topic out.
        """
        if unknown := sorted(set(self._chosen) - set(self._asked)):
            raise InputError(
                f"--topic names {unknown[0]!r}, which is not read with this scenario; use one of "
                f"{', '.join(dict.fromkeys(self._asked))}"
            )

    def _resolved(self, name: str) -> str:
        name = self._chosen.get(name, name)
        if name.startswith("/"):
            return name
        return _absolute(f"{self._namespace.strip('/')}/{name}")

    def _guess_namespace(self, anchor: str) -> str:
        """The namespace in which the bag has the topic `anchor`."""
        topic = self._chosen.get(anchor, anchor)
        if topic.startswith("/"):
            return topic.rpartition("/")[0]
        ending = f"/{topic}"
        spaces = sorted(name.removesuffix(ending) for name in self._names if name.endswith(ending))
        if len(spaces) > 1 and "" not in spaces:
            raise self._error(
                f"{topic!r} is in {len(spaces)} namespaces; choose one, as in --namespace "
                f"{spaces[0]!r}"
            )
        return spaces[0] if spaces else ""

    def _error(self, text: str) -> InputError:
        return InputError(f"{self._bag.path}: {text}. {self._bag.contents()}")


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _full_type(kind: str) -> str:
    return kind if "/msg/" in kind else kind.replace("/", "/msg/")
