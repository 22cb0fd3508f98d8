# One newspump that pulls some groups from a server and feeds them to a peer. The image is made by the Containerfile.
apiVersion: v1
kind: ConfigMap
metadata:
  name: newspump
data:
  feeds.toml: |
    [queue]
    path = "/var/lib/newspump"

    [metrics]
    listen = "0.0.0.0:11990"

    [[sources]]
    type = "server"
    url = "nntp://reader.example.net"
    groups = "misc.*"

    [peers.alpha]
    url = "nntp://news.example.net"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: newspump
spec:
  serviceName: newspump
  replicas: 1
  selector:
    matchLabels: { app: newspump }
  template:
    metadata:
      labels: { app: newspump }
    spec:
      # Debian's news user.
      securityContext: { runAsUser: 9, runAsGroup: 9, fsGroup: 9, runAsNonRoot: true }
      # newspump takes up to ten seconds to finish what is in flight.
      terminationGracePeriodSeconds: 20
      containers:
        - name: newspump
          image: registry.example.net/newspump
          ports:
            - { name: metrics, containerPort: 11990 }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            requests: { memory: 256Mi }
            limits: { memory: 512Mi }
          # /healthz fails while the queue cannot be written, which a restart does not mend. So it is only for readiness.
          readinessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /metrics, port: metrics }
            timeoutSeconds: 10
            periodSeconds: 30
          volumeMounts:
            - { name: config, mountPath: /etc/newspump, readOnly: true }
            - { name: queue, mountPath: /var/lib/newspump }
      volumes:
        - { name: config, configMap: { name: newspump } }
  volumeClaimTemplates:
    - metadata:
        name: queue
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
