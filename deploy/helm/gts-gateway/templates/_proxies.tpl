{{/* `config.proxies`, with the Service's name as the host that a Kafka proxy advertises by default. */}}
{{- define "gts-gateway.proxies" -}}
{{- $proxies := dict -}}
{{- range $name, $proxy := deepCopy (.Values.config.proxies | default dict) -}}
{{- if $proxy -}}
{{- if eq $proxy.type "kafka" -}}
{{- $advertise := $proxy.advertise | default dict -}}
{{- if not (or $advertise.ports $advertise.names) -}}
{{- fail (printf "config.proxies.%s.advertise: a Service needs fixed ports; give `ports` for each broker's node id, or `names`" $name) -}}
{{- end -}}
{{- if and $advertise.ports (not $advertise.host) -}}
{{- $_ := set $advertise "host" (include "gts-gateway.proxyHost" $) -}}
{{- end -}}
{{- end -}}
{{- $_ := set $proxies $name $proxy -}}
{{- end -}}
{{- end -}}
{{- toYaml $proxies -}}
{{- end }}

{{- define "gts-gateway.proxyHost" -}}
{{ include "gts-gateway.name" . }}-proxy.{{ .Release.Namespace }}.svc
{{- end }}

{{/* Each port of the proxies' Service, with the pod's port behind it, as a YAML map. */}}
{{- define "gts-gateway.proxyServicePorts" -}}
{{- $ports := dict -}}
{{- range include "gts-gateway.proxies" . | fromYaml -}}
{{- $listen := .listen | splitList ":" | last -}}
{{- $_ := set $ports $listen $listen -}}
{{- with dig "websocket" "listen" "" . -}}
{{- $port := splitList ":" . | last -}}
{{- $_ := set $ports $port $port -}}
{{- end -}}
{{- range dig "advertise" "ports" dict . -}}
{{- $_ := set $ports (toString .) (toString .) -}}
{{- end -}}
{{- with dig "advertise" "port" "" . -}}
{{- $_ := set $ports (toString .) $listen -}}
{{- end -}}
{{- end -}}
{{- toYaml $ports -}}
{{- end }}

{{/* The pod's ports that the proxies listen on, separated by spaces. */}}
{{- define "gts-gateway.proxyPorts" -}}
{{- include "gts-gateway.proxyServicePorts" . | fromYaml | values | uniq | sortAlpha | join " " -}}
{{- end }}
