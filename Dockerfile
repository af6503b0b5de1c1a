FROM python:3.11-slim AS build
RUN python -m venv /opt/trustrisk
WORKDIR /source
COPY requirements.txt ./
RUN /opt/trustrisk/bin/pip install --no-cache-dir -r requirements.txt
COPY pyproject.toml README.md ./
COPY trustcore trustcore
COPY service service
COPY worker worker
COPY migrations migrations
RUN /opt/trustrisk/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --create-home trustrisk \
    && install -d -o trustrisk /var/lib/trustrisk /var/cache/trustrisk
COPY --from=build /opt/trustrisk /opt/trustrisk
# Kernels are compiled for the processor they run on, so their cache is a volume and not part of the image.
ENV PATH=/opt/trustrisk/bin:$PATH \
    TRUSTRISK_DATA_DIR=/var/lib/trustrisk \
    TRUSTRISK_CACHE_DIR=/var/cache/trustrisk
USER trustrisk
WORKDIR /home/trustrisk
VOLUME ["/var/lib/trustrisk", "/var/cache/trustrisk"]
EXPOSE 8000
CMD ["trustrisk", "serve", "--host", "0.0.0.0", "--port", "8000"]
