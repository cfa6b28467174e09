{{- /* Separate Services, so that a load balancer for producers or clients never exposes the admin listener. */}}
{{- with include "gts-gateway.sourcePorts" . }}
apiVersion: v1
kind: Service
metadata: {{- include "gts-gateway.metadata" (dict "root" $ "annotations" $.Values.service.annotations) | nindent 2 }}
spec:
  type: {{ $.Values.service.type }}
  selector: {{- include "gts-gateway.selector" $ | nindent 4 }}
  ports:
    {{- range splitList " " . }}
    - { name: events-{{ . }}, port: {{ . }}, targetPort: events-{{ . }} }
    {{- end }}
{{- end }}
---
{{- with include "gts-gateway.proxyServicePorts" . | fromYaml }}
apiVersion: v1
kind: Service
metadata: {{- include "gts-gateway.metadata" (dict "root" $ "suffix" "-proxy" "annotations" $.Values.proxyService.annotations) | nindent 2 }}
spec:
  type: {{ $.Values.proxyService.type }}
  selector: {{- include "gts-gateway.selector" $ | nindent 4 }}
  ports:
    {{- range $port, $target := . }}
    - { name: proxy-{{ $port }}, port: {{ $port }}, targetPort: proxy-{{ $target }} }
    {{- end }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata: {{- include "gts-gateway.metadata" (dict "root" . "suffix" "-admin" "labels" (dict "app.kubernetes.io/component" "admin")) | nindent 2 }}
spec:
  selector: {{- include "gts-gateway.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: {{ include "gts-gateway.adminPort" . }}, targetPort: admin }
    {{- with include "gts-gateway.metricsPort" . }}
    - { name: metrics, port: {{ . }}, targetPort: metrics }
    {{- end }}
