<?xml version="1.0" encoding="utf-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
  <id>{{ identity }}</id>
  <title>{{ site.title }}</title>
  <author><name>{{ site.organisation or site.title }}</name></author>
  <updated>{{ entries[0].updated if entries else "1970-01-01T00:00:00Z" }}</updated>
  <link rel="self" href="{{ root }}feed.xml"/>
  <link href="{{ root }}index.html"/>
{% for entry in entries %}
  <entry>
    <id>{{ entry.id }}</id>
    <title>{{ entry.title }}</title>
    <link href="{{ root }}{{ entry.link }}"/>
    <updated>{{ entry.updated }}</updated>
    <summary>{{ entry.summary }}</summary>
  </entry>
{% endfor %}
</feed>
