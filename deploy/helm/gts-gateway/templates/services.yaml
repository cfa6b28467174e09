{{- /* Two Services, so that a load balancer for the producers never exposes the admin listener. */}}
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
